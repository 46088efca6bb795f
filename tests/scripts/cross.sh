# Compile and link the native code for Windows and macOS, against their own Python headers, which
# micromamba fetches from conda-forge. With Wine, run the Windows build's demo and tests too.
# On Debian: apt-get install gcc-mingw-w64-x86-64-win32 wine. Arguments go to pytest.
set -eu
work=$PWD/build/cross
mkdir -p "$work"

# build CONDA_PLATFORM SYSTEM CPU COMPILER [MESON_OPTION]
build() {
  echo "== $1"
  prefix=$work/$1
  [ -d "$prefix" ] || micromamba create -q -y -p "$prefix" --platform "$1" -c conda-forge python=3.11
  cat >"$prefix.ini" <<END
[binaries]
c = '$prefix-cc'
ar = ['python', '-m', 'ziglang', 'ar']
[properties]
needs_exe_wrapper = true
[host_machine]
system = '$2'
cpu_family = '$3'
cpu = '$3'
endian = 'little'
END
  printf '#!/bin/sh\nexec %s -I"%s" -I"%s" "$@"\n' "$4" "$prefix/include/python3.11" \
    "$prefix/include" >"$prefix-cc"
  chmod +x "$prefix-cc"
  [ -f "$prefix-build/build.ninja" ] ||
    meson setup --cross-file "$prefix.ini" ${5:-} "$prefix-build" >"$prefix.log" 2>&1 ||
    { cat "$prefix.log"; exit 1; }
  ninja --quiet -C "$prefix-build"
}

# Meson cannot run the Python of Windows to ask for its library, so this tells it (PEP 739).
cat >"$work/win-64.json" <<END
{"schema_version": "1.0", "base_prefix": "$work/win-64", "platform": "win-amd64",
 "language": {"version": "3.11"}, "implementation": {"name": "cpython"},
 "abi": {"flags": [], "extension_suffix": ".pyd", "stable_abi_suffix": ".pyd"},
 "libpython": {"dynamic": "$work/win-64/python311.dll", "link_extensions": true,
               "dynamic-stableabi": "$work/win-64/python3.dll"},
 "c_api": {"headers": "$work/win-64/include"}}
END
build win-64 windows x86_64 "x86_64-w64-mingw32-gcc -DMS_WIN64=" \
  -Dpython.build_config="$work/win-64.json"
build osx-arm64 darwin aarch64 "python -m ziglang cc -target aarch64-macos"
build osx-64 darwin x86_64 "python -m ziglang cc -target x86_64-macos"

command -v wine >/dev/null || exit 0
site=$work/win-64/Lib/site-packages
[ -d "$site/numpy" ] || python -m pip install --quiet --target "$site" --only-binary :all: \
  --platform win_amd64 --python-version 3.11 "numpy<2.1" "scipy<1.15" array-api-compat narwhals \
  tqdm threadpoolctl pytest array-api-strict colorama hypothesis scikit-learn dask
rm -rf "$site/rpcfast"
cp -r rpcfast "$site"
cp "$work"/win-64-build/src/*.pyd "$site/rpcfast/_core"
mv "$site/rpcfast/_core/cython_api.pyd" "$site/rpcfast"
mkdir -p "$site/rpcfast_cholesky-0.dist-info"
printf 'Name: rpcfast-cholesky\nVersion: 0\n' >"$site/rpcfast_cholesky-0.dist-info/METADATA"
export WINEDLLOVERRIDES=ucrtbase=n,b # Wine's own C library lacks complex functions
export WINEPREFIX="$work/wine" WINEDEBUG=-all PYTHONUTF8=1 RPCFAST_DATA=''

# Under Wine, Python cannot start with a file as its output, and a pipe would hide its status.
windows_python() {
  rm -f "$work/passed"
  { wine "$work/win-64/python.exe" -P "$@" </dev/null 2>&1 && touch "$work/passed"; } | cat
  [ -f "$work/passed" ]
}
windows_python -m rpcfast
[ $# -gt 0 ] || set -- tests/cholesky/test_steering.py tests/kernels tests/test_storage.py \
  tests/gp/test_formulas.py -m "not limits_memory and not large"
windows_python -m pytest -q "$@"
