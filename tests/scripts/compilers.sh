# Build all native code with warnings as errors under gcc and clang, then check the micro-kernels
# against plain C.
# On Debian: apt-get install clang
set -eu
for compiler in gcc clang; do
  echo "== $compiler"
  CC=$compiler meson setup --reconfigure --werror "build/$compiler" >/dev/null
  ninja --quiet -k 0 -C "build/$compiler" all src/simd/check_kernels
  "build/$compiler/src/simd/check_kernels"
done
