"""The suites. Each is the module of its name, with a function ``main``."""

SUITES = {
    "workloads": "the five workloads beside scikit-learn and the dgemm floor",
    "sizes": "every size beside a NumPy loop, dpstrf, pyversity, scikit-learn and a dense solve",
    "variants": "the same data by other calls: selection, float32, one thread, rtol, transform",
    "cores": "the speed-up on this machine's cores, and a bound on that of 16 and 64",
    "plans": "going on, greedy selection, a rank that runs out; and a fit of the plan's costs",
    "odd_sizes": "sizes that are no multiple of a tile, and a small bandwidth",
    "peers": "error against time beside other libraries",
    "kernels": "sums, cosine, sparse text, chi2 and fingerprints beside scikit-learn and RDKit",
    "columns": "ColumnMatrix beside NumPy loops and dpstrf, on PySCF's integrals",
    "solvers": "large ranks and full systems: ridge, selection, passes, QR and kernel_solve",
    "using": "solve, logdet and eigh on a factor beside NumPy by hand; draws; the median",
    "accuracy": "test error against time, from rank 250 upwards",
    "clustering": "spectral clustering beside scikit-learn's, and its growth with N",
    "neighbors": "the process with neighbours: tables and maps beside boosting",
    "processes": "Gaussian processes beside GPyTorch's and scikit-learn's",
    "tables": "RPCRegressor and RPCClassifier beside CatBoost, LightGBM and SVC",
    "tensors": "stacks, gradients and jit on a CPU, beside linear_operator and plain loops",
    "adapters": "inducing points and preconditioners beside BoTorch's and GPyTorch's",
    "callers": "eleven libraries' own functions, with their loop and with ours in its place",
    "resources": "memory, entries, growth with N, and the answer to Ctrl-C",
    "micro": "each hot loop beside NumPy or SciPy and its bound",
    "scaling": "Dask: 10^8 points, their traffic, workers against threads",
    "blocking": "the paper's speed-up from blocks, and the default method's",
    "paper": "Table 1, Smile and Spiral, and entry counts",
    "qm9": "the paper's regression on molecules",
    "alanine": "the paper's clustering of a trajectory",
    "elevation": "the README's picture, from the example on a map",
}
#: These need a GPU, so `make figures` leaves them out.
ON_A_GPU = {"devices": "tensors on a GPU beside linear_operator, BoTorch and plain loops"}
