# The tests on the oldest NumPy, SciPy, array-api-compat, narwhals, threadpoolctl, scikit-learn and
# Dask that pyproject.toml admits.
# Arguments: a virtual environment, the abi3 wheel, then any for pytest.
set -eu
PATH="$PWD/$1/bin:$PATH"
wheel=$2
shift 2
pins=$(grep -oE '"(array-api-compat|narwhals|numpy|scipy|threadpoolctl|scikit-learn|dask[^>"]*)>=[0-9.]+' pyproject.toml | sed 's/"//; s/>=/==/' | sort -u)
# The newest pyarrow and pandas do not work with those.
pins="$pins pyarrow<18 pandas<2.3"
set -f
python -m pip install --quiet --disable-pip-version-check --no-compile $pins "$wheel[test]"
python -P -c 'import rpcfast; rpcfast.show_config()'
# The newest of the other packages warn about these old ones.
python -P -m pytest -q -W ignore::DeprecationWarning "$@"
