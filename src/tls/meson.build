sources += files(
  'client.cpp',
  'errors.cpp',
  'pem.cpp',
  'session.cpp',
)
