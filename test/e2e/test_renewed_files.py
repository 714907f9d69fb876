"""Certificate, key and CA files that change under a running balancer."""

import shutil
from pathlib import Path

from support.certificates import Authority, shown_by
from support.ports import free_port
from support.servers import curl, flawless_load
from support.waiting import wait_until


def install(identity, folder):
    folder.mkdir(exist_ok=True)
    return {"cert": shutil.copy(
        identity.cert, f"{folder}/tls.crt"
    ), "key": shutil.copy(identity.key, f"{folder}/tls.key")}


def wait_until_shown(port, identity):
    der = identity.der
    wait_until(lambda: shown_by(port) == der, "the new certificate")


def test_a_swapped_link_is_followed_under_load_and_nothing_else_is_read(ca, nginx, balancer, new_directory):
    old, new, folder = ca.issue(), ca.issue(rsa=True), new_directory()
    install(old, folder / "old")
    install(new, folder / "new")
    (folder / "live").symlink_to("old")
    files = {"cert": f"{folder}/live/tls.crt", "key": f"{folder}/live/tls.key"}
    lb, unwatched = balancer([nginx()], listener={"tls": files}), free_port()
    lb.listeners.append({"listen": f"127.0.0.1:{unwatched}", "tls": {**files, "watch": False}})
    assert lb.reload()
    lb.config_file.write_text("broken")

    with flawless_load(lb, 4, keep_alive=False, url=f"https://127.0.0.1:{lb.port}/"):
        (folder / "next").symlink_to("new")
        (folder / "next").rename(folder / "live")
        wait_until_shown(lb.port, new)

    assert shown_by(unwatched) == old.der
    assert lb.metric("certificate_reloads_total", result="success") == 1
    assert lb.metric("config_reloads_total") == 1
    assert lb.reload()
    assert shown_by(unwatched) == new.der


def test_bad_files_leave_the_old_ones_serving(ca, backend, balancer, new_directory):
    old, new, folder = ca.issue("DNS:site.test"), ca.issue(), new_directory()
    chain, key = Path(new.cert).read_text(), Path(new.key).read_text()
    expired = ca.issue(days=-1)
    cases = {
        "does not match the certificate": (chain, Path(old.key).read_text()),
        "0/tls.crt is cut short": (chain + Path(ca.cert).read_text()[:100], key),
        "1/tls.crt is cut short": (chain + "-----BEG", key),
        "holds no private key": (chain, ""),
        "no such file": (chain, None),
        "expired at": (Path(expired.cert).read_text(), Path(expired.key).read_text()),
    }
    pairs = [install(old, folder / str(number - 1)) for number in range(len(cases))]
    ports = [free_port() for _ in cases]
    lb = balancer([backend()])
    lb.listeners += [{"listen": f"127.0.0.1:{port}", "tls": pair} for port, pair in zip(ports, pairs)]
    assert lb.reload()

    for pair, (cert_text, key_text) in zip(pairs, cases.values()):
        Path(pair["cert"]).write_text(cert_text)
        Path(pair["key"]).unlink() if key_text is None else Path(pair["key"]).write_text(key_text)
    lb.wait_for_metric("certificate_files_refused", len(cases))

    assert {shown_by(port) for port in ports} == {old.der}
    for entry, cause in zip(lb.api("certificates"), cases, strict=True):
        assert cause in entry["last_error"] and entry["names"] == ["site.test"]
        lb.wait_for_log(cause)
    for pair in pairs:
        Path(pair["cert"]).write_bytes(b"\xef\xbb\xbf" + chain.replace("\n", "\r\n").encode())
        Path(pair["key"]).write_text(key)
    for port in ports:
        wait_until_shown(port, new)
    assert lb.metric("certificate_reloads_total", result="failure") == len(cases)
    assert lb.metric("certificate_files_refused") == 0
    lb.wait_for_log("tls.crt no longer names site.test")


def test_an_expired_authority_does_not_replace_a_valid_one(ca, backend, balancer, new_directory):
    trusted = shutil.copy(ca.cert, f"{new_directory()}/ca.crt")
    lb = balancer([backend(tls=ca.issue().server())], tls={"ca": trusted})

    shutil.copy(ca.issue(days=-1).cert, trusted)
    lb.wait_for_log("ca.crt expired at")

    assert lb.ask().status == 200 and lb.api("certificates")[0]["file"] == trusted


def test_the_files_of_both_sides_of_mutual_tls_are_followed(ca, backend, balancer, new_directory):
    folder, new_ca = new_directory(), Authority(new_directory())
    client, trusted = new_ca.issue(), shutil.copy(ca.cert, f"{folder}/ca.crt")
    server = ca.issue()
    lb = balancer([backend(tls=new_ca.issue().server(clients_of=new_ca))],
                  listener={"tls": {"cert": server.cert, "key": server.key, "client_ca": trusted}},
                  tls={"ca": trusted, **install(ca.issue(), folder)})

    shutil.copy(new_ca.cert, trusted)
    install(client, folder)
    lb.wait_for_metric("certificate_reloads_total", 2, result="success")

    reply = curl(
        f"https://127.0.0.1:{lb.port}/", "--cacert", ca.cert, "--cert", client.cert, "--key", client.key
    )
    assert reply.status == 200
