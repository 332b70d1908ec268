#!/usr/bin/env bash
# Runs the kernels' own tests in an aarch64 Python under qemu, and compares archives of a folder
# with those of this machine at every level. It needs Debian, and installs nothing: the packages
# are unpacked under build/.
#
# Usage: scripts/test_aarch64_python.sh PYTHON FOLDER
set -euo pipefail
python=$(realpath --no-symlinks "$1")
folder=$(realpath "$2")
cd "$(dirname "$0")/.."
checkout=$PWD
work=$checkout/build/aarch64-python
version=$(basename "$(realpath /usr/bin/python3)")

fetch_python() {
    mkdir -p "$work"/apt/{lists,archives}/partial
    touch "$work/apt/status"
    local apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64
        -o Dir::State="$work/apt" -o Dir::State::status="$work/apt/status"
        -o Dir::Cache="$work/apt" -o APT::Sandbox::User="$(id -un)")
    "${apt[@]}" update
    "${apt[@]}" install --yes --download-only --no-install-recommends "$version" "lib$version-dev"
    for package in "$work"/apt/archives/*.deb; do dpkg-deb --extract "$package" "$work/root"; done
    "$python" -m pip install --quiet --disable-pip-version-check --target "$work/site" \
        --platform manylinux2014_aarch64 --platform manylinux_2_28_aarch64 \
        --python-version "${version#python}" --only-binary :all: hypothesis pytest xxhash
}

compile() {
    aarch64-linux-gnu-gcc -O3 -std=gnu11 -shared -fPIC -fvisibility=hidden \
        -I "$work/root/usr/include/$version" -idirafter "$work/root/usr/include" -o "$@"
}

[ -d "$work/site" ] || fetch_python
# Tests that start Python again go by sys.executable, which -0 sets.
cat > "$work/root/usr/bin/python-in-qemu" <<EOF
#!/bin/sh
export PYTHONPATH="$work/source:$work/site"
exec qemu-aarch64 -L "$work/root" -0 "\$0" "$work/root/usr/bin/$version" "\$@"
EOF
emulated=$work/root/usr/bin/python-in-qemu
chmod +x "$emulated"

rm -rf "$work/source"
mkdir "$work/source"
tar -c --exclude '*.so' archiver formats tests docs pyproject.toml | tar -x -C "$work/source"
cd "$work/source"
compile formats/native/_kernels.abi3.so $(find formats/native -name '*.c')
compile archiver/fs/_batch.abi3.so archiver/fs/*.c
"$emulated" -m archiver --version

for level in {0..9}; do
    (cd "$checkout" && "$python" -m archiver pack -qf "-$level" "$folder" "$work/native.hz")
    "$emulated" -m archiver pack -q "-$level" "$folder" - | cmp - "$work/native.hz"
    "$emulated" -m archiver test "$work/native.hz" --against "$(dirname "$folder")"
done
"$emulated" -m pytest -q tests/formats
