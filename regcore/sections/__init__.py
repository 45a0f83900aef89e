"""Histological sections: finding the tissue and its orientation, and carrying fibres along."""
