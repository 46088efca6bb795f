# Other libraries' own tests, with our loop in the place of theirs. Of those in bench/callers.py,
# these ship such tests in their source packages. DPPy's fail on their own with today's SciPy.
set -u
folder=build/callers
pip="python -m pip --quiet --disable-pip-version-check"
rm -rf $folder
# matfree's tests need pytest-cases, which does not work with the newest pytest.
$pip install --target $folder/tools "pytest<9" pytest-cases
cp -r bench $folder/tools
status=0

# Arguments: the name of the swap, that of the package, its tests, and which of them.
run() {
  version=$(python -c "from importlib.metadata import version; print(version('$2'))")
  $pip download --no-deps --no-binary "$2" -d "$folder/$1" "$2==$version"
  tar -xf "$folder/$1"/*.tar.gz -C "$folder/$1" --strip-components 1 --wildcards "*/${3%%/*}"
  RPCFAST_SWAP=$1 PYTHONPATH=$folder/tools python -P -m pytest -q -c /dev/null -p bench.swaps \
    -p no:cacheprovider --disable-warnings "$folder/$1/$3" -k "$4" || status=1
}

run pyversity pyversity tests/test_strategies.py dpp
run pot POT test/test_lowrank.py nystroem
run linear_operator linear_operator test/functions/test_pivoted_cholesky.py pivoted
run matfree matfree tests/test_low_rank/test_cholesky.py cholesky
exit $status
