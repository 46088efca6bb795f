subdir('simd')

checked = get_option('bounds_check') ? 'True' : 'False'
cython_args = [
  '-I', meson.current_source_dir(),
  '-I', meson.project_source_root(),
  '-Xcdivision=True',
  '-Xwraparound=False',
  '-Xauto_pickle=False',
  '-Xfreethreading_compatible=True',
  f'-Xboundscheck=@checked@',
  f'-Xinitializedcheck=@checked@',
]

core = [
  'basis', 'clocks', 'columns', 'dispatch', 'entries', 'local', 'lookahead', 'objects', 'passes',
  'plain', 'products', 'race', 'rows', 'sampling', 'sieve', 'signature', 'sketch', 'stacks',
  'strips', 'sweep', 'tiles', 'triangle', 'views',
]
foreach module : core + ['cython_api']
  package = module in core ? 'rpcfast/_core' : 'rpcfast'
  py.extension_module(
    module,
    package / f'@module@.pyx',
    cython_args: cython_args + ['--module-name', package.replace('/', '.') + f'.@module@'],
    include_directories: 'simd',
    dependencies: module == 'dispatch' ? simd : libm,
    limited_api: '3.11',
    install: true,
    subdir: package,
  )
endforeach
