sources += files(
  'rate_table.cpp',
  'request.cpp',
  'router.cpp',
)
