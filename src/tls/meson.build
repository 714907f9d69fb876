sources += files(
  'client.cpp',
  'client_hello.cpp',
  'errors.cpp',
  'library.cpp',
  'pem.cpp',
  'server.cpp',
  'session.cpp',
  'ticket_keys.cpp',
)
