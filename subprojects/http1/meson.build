project(
  'http1',
  'cpp',
  version: '1.0.0',
  meson_version: '>= 1.0',
  default_options: ['cpp_std=c++20', 'warning_level=3'],
)

http1_include = include_directories('include')
http1_library = static_library(
  'http1',
  files('src/body.cpp', 'src/field.cpp', 'src/head.cpp', 'src/scanner.cpp'),
  include_directories: http1_include,
)
http1_dep = declare_dependency(link_with: http1_library, include_directories: http1_include)
