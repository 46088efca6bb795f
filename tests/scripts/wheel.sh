# Build the abi3 wheel for glibc 2.28 into dist/, and try it on every Python from 3.11 on.
# Zig's C compiler brings the headers and symbols of that glibc, so no container is needed.
# /usr/include comes last, for the pyconfig.h that Debian keeps there.
set -eu
work=$PWD/build/wheel
machine=$(uname -m)
rm -rf "$work" dist/*manylinux*.whl
mkdir -p "$work"
printf '#!/bin/sh\nexec "%s" -m ziglang cc -target %s-linux-gnu.2.28 "$@" -idirafter /usr/include\n' \
  "$(command -v python)" "$machine" >"$work/cc"
chmod +x "$work/cc"
CC=$work/cc python -P -m pip wheel --quiet --no-build-isolation --no-deps -w "$work" .
auditwheel repair --strip --only-plat --plat "manylinux_2_28_$machine" -w dist "$work"/*.whl
wheel=$(ls "$PWD"/dist/*manylinux*.whl)

cd "$work"
for python in $(find $(echo "$PATH" | tr : ' ') "${PYENV_ROOT:-$HOME/.pyenv}"/versions/*/bin \
  -maxdepth 1 -name 'python3.[1-9][0-9]' 2>/dev/null); do
  version=${python##*python}
  usable='import sys, sysconfig; sys.exit(sys.version_info < (3, 11) or bool(sysconfig.get_config_var("Py_GIL_DISABLED")))'
  if [ -d "$version" ] || ! "$python" -c "$usable" 2>/dev/null; then continue; fi
  "$python" -m venv "$version" || { rm -rf "$version"; continue; }
  echo "== Python $version, with no compiler on its path"
  PATH=$work/$version/bin "$version/bin/python" -m pip install --quiet \
    --disable-pip-version-check --only-binary :all: "$wheel"
  PATH=$work/$version/bin "$version/bin/python" -m rpcfast
done
echo "$wheel"
