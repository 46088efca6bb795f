# Build all native code with warnings as errors under gcc and clang, then check the micro-kernels
# against plain C: natively, and for aarch64 under qemu.
# On Debian: apt-get install clang gcc-aarch64-linux-gnu qemu-user
set -eu
for compiler in gcc clang; do
  echo "== $compiler"
  CC=$compiler meson setup --reconfigure --werror "build/$compiler" >/dev/null
  ninja --quiet -C "build/$compiler" all src/simd/check_kernels
  "build/$compiler/src/simd/check_kernels"
done

echo "== aarch64"
mkdir -p build/aarch64
flags="-O3 -Wall -Wextra -Werror -fno-math-errno -fno-trapping-math -ffp-contract=fast -Isrc/simd"
for precision in double:0 float:1; do
  aarch64-linux-gnu-gcc $flags -c src/simd/table.c -o "build/aarch64/${precision%:*}.o" \
    -DRPC_TABLE="rpc_baseline_${precision%:*}" -DRPC_NAME='"baseline"' -DRPC_SINGLE="${precision#*:}"
done
aarch64-linux-gnu-gcc $flags -static tests/native/check_kernels.c src/simd/dispatch.c \
  build/aarch64/double.o build/aarch64/float.o -lm -o build/aarch64/check_kernels
qemu-aarch64 build/aarch64/check_kernels
