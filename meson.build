project(
  'evenkeel',
  'cpp',
  version: '0.1.0',
  meson_version: '>= 1.0',
  default_options: ['cpp_std=c++20', 'warning_level=3', 'debug=false', 'optimization=2'],
)

add_project_arguments(
  '-Wconversion',
  '-Wno-sign-conversion',
  language: 'cpp',
)

cares = dependency('libcares')
cli11 = dependency('CLI11', include_type: 'system')
fmt = dependency('fmt')
json = dependency('nlohmann_json')
libcap = dependency('libcap')
libevent = dependency('libevent_core')
nats = dependency('libnats', include_type: 'system')
nghttp2 = dependency('libnghttp2', version: '>= 1.52')
openssl = dependency('openssl', version: '>= 3.0')
prometheus = dependency('prometheus-cpp-core')
re2 = dependency('re2')
spdlog = dependency('spdlog')
sqlite = dependency('sqlite3')
systemd = dependency('libsystemd')
threads = dependency('threads')
toml = dependency('tomlplusplus')

# Debian adds these limits to an older nghttp2, so its version does not tell.
if meson.get_compiler('cpp').has_function('nghttp2_option_set_max_continuations', dependencies: nghttp2)
  add_project_arguments('-DEVENKEEL_NGHTTP2_LIMITS', language: 'cpp')
endif

http1 = subproject('http1').get_variable('http1_dep')

subdir('src')
# Exported symbols give the watchdog's backtraces their names.
executable('evenkeel', 'src/main.cpp', dependencies: evenkeel, export_dynamic: true)

if get_option('tests')
  subdir('test/unit')
  subdir('test/simulation')
endif
