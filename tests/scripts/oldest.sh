# The tests on the oldest NumPy, SciPy, scikit-learn and Dask that pyproject.toml admits.
# Arguments: a virtual environment, then any for pytest.
set -eu
PATH="$PWD/$1/bin:$PATH"
shift
pins=$(grep -oE '"(numpy|scipy|scikit-learn|dask[^>"]*)>=[0-9.]+' pyproject.toml | sed 's/"//; s/>=/==/' | sort -u)
set -f
python -m pip install --quiet --disable-pip-version-check $pins
python -m pip install --quiet --disable-pip-version-check --no-build-isolation \
  -Cbuild-dir=build/oldest $pins ".[test]"
python -P -c 'import rpcfast; rpcfast.show_config()'
# The newest of the other packages warn about these old ones.
python -P -m pytest -q -W ignore::DeprecationWarning "$@"
