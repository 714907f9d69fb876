sources += files(
  'lease.cpp',
  'pool.cpp',
)
