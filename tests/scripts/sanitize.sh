# The tests under AddressSanitizer and UBSan, with Cython's bounds checks on, once for each
# instruction set. Needs GCC on Linux. Arguments: a virtual environment, then any for pytest.
set -eu
PATH="$PWD/$1/bin:$PATH"
shift
CC=gcc CFLAGS="-g -fno-omit-frame-pointer -fno-sanitize-recover=undefined" \
  python -m pip install --quiet --disable-pip-version-check --no-build-isolation \
  -Cbuild-dir=build/sanitize -Csetup-args=-Db_sanitize=address,undefined \
  -Csetup-args=-Db_lundef=false -Csetup-args=-Doptimization=2 -Csetup-args=-Dbounds_check=true \
  ".[test]"

# Python itself is not instrumented, so the runtime is loaded first; with it the C++ library,
# whose exceptions it intercepts. The interpreter never frees everything, so leaks are left to
# tests/test_operating_system.py, which counts them.
LD_PRELOAD="$(gcc -print-file-name=libasan.so) $(gcc -print-file-name=libstdc++.so.6)"
export LD_PRELOAD ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 PYTHONMALLOC=malloc
export UBSAN_OPTIONS=print_stacktrace=1
sets=$(python -P -c 'from rpcfast._base.native import core; print(*core.instruction_sets())')
status=0
for set in ${RPCFAST_SIMD:-$sets}; do
  echo "== $set"
  RPCFAST_SIMD=$set python -P -m pytest -q --capture=sys \
    -m 'not large and not packaging and not examples and not gpu and not limits_memory' "$@" ||
    status=1
done
exit $status
