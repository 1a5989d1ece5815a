project(
  'sigjit',
  'c', 'cython',
  version: '0.4.0',
  license: 'MIT',
  meson_version: '>=1.3.0',
  default_options: ['buildtype=release'],
)

py = import('python').find_installation(pure: false)

numpy_include = run_command(
  py, '-c', 'import numpy; print(numpy.get_include())',
  check: true,
).stdout().strip()

# A flag and not include_directories(), which refuses a virtual environment inside the source folder.
numpy = declare_dependency(
  compile_args: ['-I' + numpy_include, '-DNPY_NO_DEPRECATED_API=NPY_1_7_API_VERSION'],
)

cython_arguments = [
  '-Xlanguage_level=3,boundscheck=False,wraparound=False,cdivision=True,cpow=True',
  '-Xauto_pickle=False,binding=False,freethreading_compatible=True',
]
extension = {'cython_args': cython_arguments, 'dependencies': [numpy, dependency('threads')], 'install': true}

package_files = files('resources/package_files.py')
py.install_sources('iisignature.py')
# All of the package is installed, but for the sources of its extension modules and any bytecode.
left_out = run_command(py, package_files, 'unwanted', meson.project_source_root(), check: true).stdout().split()
install_subdir('sigjit', install_dir: py.get_install_dir(), install_tag: 'python-runtime', exclude_files: left_out)
subdir('sigjit')

# The build folder holds a whole importable package, so the tests need no install.
copies = custom_target(
  'copies',
  command: [py, package_files, 'copy', meson.project_source_root(), meson.project_build_root()],
  output: 'iisignature.py',
  build_always_stale: true,
  build_by_default: true,
)
test(
  'pytest',
  py,
  args: ['-m', 'pytest', '-q', meson.project_source_root() / 'tests'],
  env: {'PYTHONPATH': meson.project_build_root()},
  depends: copies,
  timeout: 600,
)
