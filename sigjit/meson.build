sources = [
  '__init__.py',
  '_adapters.py',
  'dask.py',
  'jax.py',
  'py.typed',
  'sklearn.py',
  'torch.py',
]
py.install_sources(sources, subdir: 'sigjit')
foreach source : sources
  copies += fs.copyfile(source)
endforeach

subdir('_algebra')
subdir('_program')
subdir('_jit')
subdir('_kernels')
subdir('_plan')
subdir('_api')
