sources += files(
  'acceptor.cpp',
  'connection.cpp',
  'listen_socket.cpp',
  'pipe.cpp',
)
