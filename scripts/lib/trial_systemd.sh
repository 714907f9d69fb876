#!/bin/bash
# The part of `scripts/trial systemd` that runs under the booted systemd.
exec >/root/report 2>&1
set -eu
trap 'echo "Line $LINENO does not hold."; journalctl -u evenkeel -n 20 --no-pager' ERR
config=/etc/evenkeel/evenkeel.toml

main_pid() { systemctl show -P MainPID evenkeel; }
serves() { curl -sf -o /dev/null http://127.0.0.1:8080/; }
eventually() {
    for _ in {1..150}; do
        "$@" && return
        sleep 0.1
    done
    return 1
}
# fails_with TEXT COMMAND...
fails_with() {
    local output
    ! output=$("${@:2}" 2>&1) && grep -qF "$1" <<<"$output"
}
configure() {
    cat >$config <<END
admin.listen = "off"
server.state_file = "/var/lib/evenkeel/state.db"
log.access = "/var/log/evenkeel/access.log"
listener = [{ listen = "127.0.0.1:8080", upstream = "app" }, { listen = "$1", protocol = "tcp", upstream = "app" }]
upstream = [{ name = "app", backends = ["$2"] }]
END
}

python3 -c '
import os, socket, threading
def serve(family, address):
    server = socket.create_server(address, family=family)
    while True:
        threading.Thread(target=answer, args=[server.accept()[0]]).start()
def answer(client):
    while client.recv(4096):
        client.sendall(b"HTTP/1.1 204 No Content\r\n\r\n")
os.umask(0)
threading.Thread(target=serve, args=[socket.AF_INET, ("127.0.0.1", 3000)]).start()
serve(socket.AF_UNIX, "/tmp/app.sock")' &

systemctl start basic.target dbus
dpkg -i /root/old.deb
configure 127.0.0.1:8081 127.0.0.1:3000
systemctl start evenkeel
eventually serves

for from in "the first package" "this package"; do
    echo "== An upgrade from $from fails with the cause, and then works."
    before=$(main_pid)
    configure 192.0.2.1:80 127.0.0.1:3000
    fails_with "cannot listen on 192.0.2.1:80" dpkg -i /root/new.deb
    [[ $(main_pid) == "$before" ]]
    configure 127.0.0.1:8081 127.0.0.1:3000
    dpkg --configure evenkeel
    [[ $(main_pid) != "$before" ]]
    serves
done

echo "== A reload that fails says so, at the journal's priority for errors."
configure 192.0.2.2:80 127.0.0.1:3000
fails_with "failed" systemctl reload evenkeel
eventually sh -c 'journalctl -u evenkeel -p warning | grep -q "cannot listen on 192.0.2.2:80"'
[[ $(journalctl -u evenkeel -p warning) != *"is ready"* ]]
configure 127.0.0.1:8081 127.0.0.1:3000
systemctl reload evenkeel

echo "== A crash just after an upgrade restarts the service."
exec 3<>/dev/tcp/127.0.0.1/8081
echo hello >&3 && read -r _ <&3
evenkeel upgrade --pid "$(main_pid)"
kill -KILL "$(main_pid)"
eventually sh -c 'systemctl show -P NRestarts evenkeel | grep -qx 1'
eventually serves

echo "== Logs are where shippers look, and a backend's socket can be in /tmp."
configure 127.0.0.1:8081 unix:/tmp/app.sock
systemctl reload evenkeel
serves
[[ ! -L /var/log/evenkeel ]]
eventually setpriv --reuid=nobody --regid=nogroup --groups=evenkeel grep -q 204 /var/log/evenkeel/access.log
[[ -s /var/lib/evenkeel/state.db ]]
echo "All holds."
