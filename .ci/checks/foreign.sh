# shellcheck shell=bash
# Sourced by the checks that build for another platform. Each makes ./python, a script that starts that platform's Python.
# shellcheck source-path=SCRIPTDIR
source "$CHECKS/common.sh"
unset OPENBLAS_CORETYPE # it could name a core of this machine

# debian_python ARCHITECTURE PACKAGE...: unpacks Python, the packages and all that they need in ./root. Nothing is installed.
debian_python() {
    local own=(-o "Dir::State=$PWD/apt" -o "Dir::Cache=$PWD/apt" -o Dir::State::status=/dev/null -o Debug::NoLocking=1)
    own+=(-o "APT::Architecture=$1" -o "APT::Architectures=$1")
    mkdir -p apt/{lists,archives}/partial
    quietly apt-get "${own[@]}" update
    quietly apt-get "${own[@]}" install -y --download-only --no-install-recommends python3-minimal libpython3-dev "${@:2}"
    for package in apt/archives/*.deb; do dpkg-deb -x "$package" root; done
    PYTHON_VERSION=$(readlink root/usr/bin/python3 | grep -o '[0-9.]*$')
}

# start_python_by COMMAND...: writes ./python. The command ends with the option that sets argv[0], so that the script
# passes for the interpreter, and the tests can start others.
start_python_by() {
    mkdir -p root/usr/lib/python3/dist-packages
    echo "$PWD/site" >root/usr/lib/python3/dist-packages/site.pth
    printf '#!/bin/sh\nPYTHONHOME=%s exec %s "$@"\n' "$PWD/root/usr" "$* $PWD/python $PWD/root/usr/bin/python3" >python
    chmod +x python
}

# wheels PLATFORMS REQUIREMENT...: unpacks them in ./site. The platforms are a list of wheel tags.
wheels() {
    local tags
    read -ra tags <<<"$1"
    quietly tools/bin/python -m pip install --target site --only-binary :all: --python-version "$PYTHON_VERSION" \
        "${tags[@]/#/--platform=}" "${@:2}"
}

# cross_build SYSTEM CPU_FAMILY COMPILER PYTHON [FLAG...]: installs sigjit in ./site, by the project's own meson.build.
cross_build() {
    own_source source
    cat >cross.ini <<END
[host_machine]
system = '$1'
cpu_family = '$2'
cpu = '$2'
endian = 'little'
[binaries]
c = '$3'
python = '$4'
END
    local options=(--cross-file cross.ini "-Dc_args=${*:5}" "-Dpython."{platlibdir,purelibdir}"=$PWD/site")
    # Cython reads the declarations of that platform's NumPy.
    options+=("-Dcython_args=-I$("$4" -c 'import numpy, os; print(os.path.dirname(numpy.__path__[0]))')")
    PATH=$PWD/tools/bin:$PATH quietly meson setup "${options[@]}" build source
    PATH=$PWD/tools/bin:$PATH quietly meson install -C build
}

# check_platform FACT...: fails unless `show_config` prints each of them.
check_platform() {
    local config fact
    config=$(./python -c 'import sigjit; sigjit.show_config()')
    echo "$config"
    for fact; do [[ $config == *"$fact"* ]] || fail "expected '$fact'"; done
}

# run_foreign_tests MARKS [PYTEST ARGUMENT...]
run_foreign_tests() { (cd source && ../python -P -m pytest -q -rfE --tb=short -m "$@"); }

environment tools python3 meson ninja Cython
