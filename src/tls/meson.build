sources += files(
  'client.cpp',
  'client_hello.cpp',
  'errors.cpp',
  'pem.cpp',
  'server.cpp',
  'session.cpp',
  'ticket_keys.cpp',
)
