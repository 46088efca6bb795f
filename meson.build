project(
  'rpcfast',
  'c', 'cython',
  version: '0.2.0',
  license: 'BSD-3-Clause',
  meson_version: '>=1.3',
  default_options: ['c_std=gnu11,c11', 'optimization=3', 'warning_level=2'],
)

cc = meson.get_compiler('c')
vectors = 'typedef float v __attribute__((vector_size(16))); v f(v a) { return a * a[0]; }'
if not cc.compiles(vectors)
  error('rpcfast needs the vector types of GCC or Clang. On Windows, set CC=clang-cl.')
endif
py = import('python').find_installation(pure: false)
libm = cc.find_library('m', required: false)

subdir('src')

caches = []
foreach folder : [
  '', '_base/', '_core/', 'cholesky/', 'cholesky/lazy/', 'cholesky/rules/', 'gp/',
  'gp/approximations/', 'gpytorch/', 'kernels/', 'kernels/evaluate/', 'learning/', 'learning/ridge/',
  'learning/spectral/', 'linalg/', 'matrices/', 'related/', 'sklearn/', 'storage/', 'tables/',
  'tensors/', 'tensors/frameworks/',
]
  caches += folder + '__pycache__'
endforeach
install_subdir(
  'rpcfast',
  install_dir: py.get_install_dir(),
  install_tag: 'python-runtime',
  exclude_directories: caches,
)
