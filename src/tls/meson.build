sources += files(
  'certificate.cpp',
  'client.cpp',
  'client_hello.cpp',
  'errors.cpp',
  'library.cpp',
  'managed_certificates.cpp',
  'pem.cpp',
  'server.cpp',
  'session.cpp',
  'ticket_keys.cpp',
)
