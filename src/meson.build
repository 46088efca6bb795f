subdir('simd')

checked = get_option('bounds_check') ? 'True' : 'False'
cython_args = [
  '-I', meson.project_source_root(),
  '-Xcdivision=True',
  '-Xwraparound=False',
  '-Xauto_pickle=False',
  f'-Xboundscheck=@checked@',
  f'-Xinitializedcheck=@checked@',
]

foreach module : ['_core', 'cython_api']
  py.extension_module(
    module,
    f'@module@.pyx',
    cython_args: cython_args + ['--module-name', f'rpcfast.@module@'],
    dependencies: simd,
    limited_api: '3.11',
    install: true,
    subdir: 'rpcfast',
  )
endforeach
