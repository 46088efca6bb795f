# The tests on the newest Python at hand, with the newest dependencies that pip gives it.
# Arguments: the abi3 wheel, which serves every Python, then any for pytest.
set -eu
wheel=$1
shift
version='import sys, sysconfig, venv, ensurepip
if sys.version_info.releaselevel == "final" and not sysconfig.get_config_var("Py_GIL_DISABLED"):
    print(sys.version_info.minor, sys.executable)'
python=$(for one in $(find $(echo "$PATH" | tr : ' ') "${PYENV_ROOT:-$HOME/.pyenv}"/versions/*/bin \
  -maxdepth 1 -name 'python3.[1-9][0-9]' 2>/dev/null); do
  "$one" -c "$version" 2>/dev/null || true
done | sort -n | tail -n 1 | cut -d ' ' -f 2-)
"$python" -m venv --clear .venv-newest
PATH="$PWD/.venv-newest/bin:$PATH"
python -m pip install --quiet --disable-pip-version-check --no-compile "$wheel[test]"
python -P -c 'import rpcfast, sklearn, sys; print(sys.version, sklearn.__version__); rpcfast.show_config()'
python -P -m pytest -q "$@"
