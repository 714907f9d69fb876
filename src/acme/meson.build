sources += files(
  'certificate.cpp',
  'client.cpp',
  'issuance.cpp',
  'key.cpp',
  'manager.cpp',
  'messages.cpp',
  'record.cpp',
  'service.cpp',
  'storage.cpp',
)
