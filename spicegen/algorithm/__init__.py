"""The paper's equations, kernels, and models as lists of stages."""
