sources += files(
  'acceptor.cpp',
  'connection.cpp',
  'fault.cpp',
  'listen_socket.cpp',
  'pipe.cpp',
)
