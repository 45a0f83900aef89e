"""Multi-atlas segmentation: label new scans from labelled ones."""
