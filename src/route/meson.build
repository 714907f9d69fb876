sources += files(
  'description.cpp',
  'http_challenges.cpp',
  'rate_table.cpp',
  'request.cpp',
  'request_id.cpp',
  'rewrite.cpp',
  'router.cpp',
  'sticky_cookie.cpp',
  'variables.cpp',
)
