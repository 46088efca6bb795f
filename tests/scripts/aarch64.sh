# Cross-build the whole package for aarch64, and run the demo and the oracle tests under qemu.
# On Debian: apt-get install gcc-aarch64-linux-gnu qemu-user. Arguments go to pytest.
set -eu
work=$PWD/build/aarch64
root=$work/root
if [ ! -d "$root" ]; then # Debian's Python for that processor, unpacked and not installed
  mkdir -p "$work/apt/lists/partial" "$work/apt/archives/partial"
  touch "$work/apt/status"
  apt="apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o APT::Sandbox::User=root
    -o Dir::State=$work/apt -o Dir::State::status=$work/apt/status -o Dir::Cache=$work/apt"
  $apt update
  $apt install --download-only --no-install-recommends python3 libpython3-dev libstdc++6
  for package in "$work"/apt/archives/*.deb; do dpkg-deb -x "$package" "$root.new"; done
  [ -e "$root.new/lib" ] || ln -s usr/lib "$root.new/lib"
  mv "$root.new" "$root"
fi
printf '#!/bin/sh\nPYTHONPATH="%s" exec qemu-aarch64 -L "%s" "%s" "$@"\n' \
  "$work/site" "$root" "$root/usr/bin/python3" >"$work/python"
chmod +x "$work/python"
version=$("$work/python" -c 'import sysconfig; print(sysconfig.get_python_version())')
[ -d "$work/site" ] || python -m pip install --quiet --target "$work/site" --only-binary :all: \
  --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 --python-version "$version" \
  numpy scipy array-api-compat narwhals tqdm threadpoolctl pytest pytest-xdist hypothesis \
  scikit-learn dask

cat >"$work/cross.ini" <<END
[binaries]
c = 'aarch64-linux-gnu-gcc'
ar = 'aarch64-linux-gnu-ar'
strip = 'aarch64-linux-gnu-strip'
python = '$work/python'
[built-in options]
c_args = ['-idirafter', '$root/usr/include', '-I$root/usr/include/python$version']
[host_machine]
system = 'linux'
cpu_family = 'aarch64'
cpu = 'aarch64'
endian = 'little'
END
_PYTHON_HOST_PLATFORM=linux-aarch64 python -P -m pip wheel --quiet --no-build-isolation --no-deps \
  -Cbuild-dir="$work/build" -Csetup-args=--cross-file="$work/cross.ini" -w "$work" .
rm -rf "$work/site/rpcfast"
python -m zipfile -e "$work"/*.whl "$work/site"

ninja --quiet -C "$work/build" src/simd/check_kernels
qemu-aarch64 -L "$root" "$work/build/src/simd/check_kernels"
"$work/python" -P -m rpcfast
[ $# -gt 0 ] || set -- tests/cholesky/test_lazy.py tests/cholesky/test_steering.py \
  tests/kernels/test_everywhere.py tests/gp/test_formulas.py
RPCFAST_DATA='' OPENBLAS_NUM_THREADS=1 "$work/python" -P -m pytest -q "$@"
