#!/bin/sh
# make test-arm: decodes the conformance streams on an emulated aarch64. It needs Debian, and its package
# qemu-user-static. All else is unpacked into the folder that is named, and nothing is installed.
set -eu
project=$(cd "$(dirname "$0")/../.." && pwd)
mkdir -p "$1"
folder=$(cd "$1" && pwd)
shift
qemu=$(command -v qemu-aarch64-static) || { echo "install the package qemu-user-static first" >&2; exit 2; }

apt_for_arm() {  # this machine's sources, but lists of its own, in which nothing is installed
    apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Dir::State="$folder/apt" \
        -o Dir::State::status="$folder/apt/status" -o Dir::Cache="$folder/apt" "$@"
}

if [ ! -e "$folder/unpacked" ]; then
    mkdir -p "$folder/apt/lists/partial" "$folder/apt/archives/partial" "$folder/root"
    : > "$folder/apt/status"
    apt_for_arm update
    apt_for_arm install --yes --download-only --no-install-recommends python3 libstdc++6
    for package in "$folder"/apt/archives/*.deb; do dpkg-deb --extract "$package" "$folder/root"; done
    [ -e "$folder/root/lib" ] || ln -s usr/lib "$folder/root/lib"
    touch "$folder/unpacked"
fi

# Python takes this script for its own program, so the processes that it starts are emulated too.
cat > "$folder/python" <<END
#!/bin/sh
export PYTHONHOME="$folder/root/usr" PYTHONPATH="$folder/packages" PERCODEC_CACHE_DIR="$folder/kernels"
exec "$qemu" -L "$folder/root" -0 "\$0" "$folder/root/usr/bin/python3" "\$@"
END
chmod +x "$folder/python"

version=$("$folder/python" -c "import sys; print('%d.%d' % sys.version_info[:2])")
rm -rf "$folder/packages"
"${PYTHON:-python3}" -m pip install --quiet --disable-pip-version-check --target "$folder/packages" \
    --only-binary :all: --python-version "$version" \
    --platform manylinux_2_28_aarch64 --platform manylinux_2_27_aarch64 --platform manylinux2014_aarch64 \
    "$project" hypothesis pytest

cd "$folder"  # away from the checkout, whose percodec/ would be found first
"$folder/python" -c "import platform; assert platform.machine() == 'aarch64', platform.machine()"
"$folder/python" -m pytest "$project/tests/conformance/test_streams.py" -k "not generic" "$@"
