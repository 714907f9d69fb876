sources += files(
  'rate_table.cpp',
  'request.cpp',
  'router.cpp',
  'sticky_cookie.cpp',
)
