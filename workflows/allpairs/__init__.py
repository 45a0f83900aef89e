"""Registration of every pair of scans in a cohort, scored and compared."""
