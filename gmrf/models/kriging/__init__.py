"""`Kriging`: a model with one field, for arrays, in the manner of scikit-learn."""
