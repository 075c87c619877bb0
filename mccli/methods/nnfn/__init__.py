"""NNFN, by Wang, Yao and Kwok."""
