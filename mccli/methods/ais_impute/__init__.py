"""AIS-Impute, by Yao and Kwok."""
