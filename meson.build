project(
  'evenkeel',
  'cpp',
  version: '0.2.0',
  meson_version: '>= 1.0',
  default_options: [
    'cpp_std=c++20', 'warning_level=3', 'debug=false', 'optimization=2', 'prefix=/usr',
    # Code for a shared library could not inline its own functions, and we make none.
    'b_pie=true', 'b_staticpic=false',
  ],
)

add_project_arguments(
  '-Wconversion',
  '-Wno-sign-conversion',
  language: 'cpp',
)

compiler = meson.get_compiler('cpp')
hardening = ['-fstack-protector-strong', '-fstack-clash-protection', '-fcf-protection', '-mbranch-protection=standard']
if get_option('optimization') != '0'
  hardening += ['-U_FORTIFY_SOURCE', '-D_FORTIFY_SOURCE=2']
endif
if get_option('b_sanitize') == 'none' # Sanitizers have stricter checks of their own, which these would hide.
  add_global_arguments(compiler.get_supported_arguments(hardening), language: 'cpp')
endif
add_global_link_arguments('-Wl,-z,relro,-z,now', language: 'cpp')

brotli = dependency('libbrotlienc')
cares = dependency('libcares')
cli11 = dependency('CLI11', include_type: 'system')
crypt = dependency('libxcrypt')
fmt = dependency('fmt')
json = dependency('nlohmann_json')
libcap = dependency('libcap')
libdeflate = dependency('libdeflate')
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
zlib = dependency('zlib')
zstd = dependency('libzstd')

# Only their headers: each is loaded when a config first asks for it.
libpq = dependency('libpq', required: get_option('postgres'), include_type: 'system')
mariadb = dependency('libmariadb', version: '>= 3.1', required: get_option('mysql'), include_type: 'system')

http1 = subproject('http1').get_variable('http1_dep')

subdir('src')
# Exported symbols give the watchdog's backtraces their names.
executable('evenkeel', 'src/main.cpp', dependencies: evenkeel, export_dynamic: true, install: true)

documents = get_option('datadir') / 'doc/evenkeel'
install_man('docs/evenkeel.8')
install_data('README.md', install_dir: documents)
install_subdir('docs', install_dir: documents, exclude_files: 'evenkeel.8')
install_subdir('conf', install_dir: documents)
install_data('conf/system/evenkeel.service', install_dir: '/lib/systemd/system')
install_data('conf/system/sysusers.conf', install_dir: 'lib/sysusers.d', rename: 'evenkeel.conf')
install_data('conf/system/completion.bash', install_dir: get_option('datadir') / 'bash-completion/completions', rename: 'evenkeel')
install_data('conf/system/logrotate', install_dir: get_option('sysconfdir') / 'logrotate.d', rename: 'evenkeel')
meson.add_install_script('scripts/lib/install_config.sh', meson.project_source_root() / 'conf/system/evenkeel.toml')

if get_option('tests')
  subdir('test/fuzz')
  subdir('test/unit')
  subdir('test/simulation')
endif
