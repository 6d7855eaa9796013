// Tests importing images from servers, over HTTP, HTTPS and NBD with TLS.
#include "base/bytes.h"
#include "tests/support/check.h"
#include "tests/support/images.h"
#include "tests/support/web_server.h"

namespace vdisk::test {
namespace {

struct Downloads : Images {
  Downloads() { prefix = {"env", "no_proxy=*"}; }

  // Makes a folder with a server certificate for `host`, which is its own authority.
  std::string certificates(const std::string& folder, const std::string& host) const {
    return make(fmt::format(
               "mkdir {0}; cd {0}; openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 "
               "-nodes -subj /CN={0} -addext subjectAltName={1} -keyout server-key.pem "
               "-out server-cert.pem; cp server-cert.pem ca-cert.pem",
               folder, host)) +
           folder;
  }

  void trust(const std::string& folder) {
    prefix = {"env", "-u", "CURL_CA_BUNDLE", "no_proxy=*",
              "SSL_CERT_FILE=" + folder + "/ca-cert.pem"};
  }

  static WebServer::Answer body(std::string_view bytes) {
    return {WebServer::answer(200, "", bytes)};
  }
  static WebServer::Answer redirect(const std::string& to) {
    return {WebServer::answer(302, "Location: " + to + "\r\n", "<html>Moved</html>")};
  }
};

TEST_CASE_METHOD(Downloads, "downloads: a URL gives the disk, in whatever it is packed") {
  const std::string work = make(R"(
    qemu-img convert -O qcow2 disk.raw image; tar -czf image.tgz image; zip -q1 raw.zip disk.raw
    qemu-img create -f qcow2 -b "$PWD/disk.raw" -F raw backed)");
  const WebServer server(
      {{"/raw", body(bytes)},
       {"/image", {WebServer::answer(200, "Content-Type: text/html\r\n", slurp(work + "image"))}},
       {"/tgz", body(slurp(work + "image.tgz"))},
       {"/zip", body(slurp(work + "raw.zip"))},
       {"/backed", body(slurp(work + "backed"))},
       {"/chunked",
        {fmt::format("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n{:x}\r\n{}\r\n0\r\n\r\n",
                     bytes.size(), bytes)}},
       {"/latest", redirect("/tgz")},
       {"/private", {body(bytes).bytes, false, "Basic bWU6aHVudGVyMg=="}},
       {"/private-latest", redirect("private")}});
  for (const char* name : {"/raw", "/image", "/tgz", "/zip", "/chunked", "/latest?a=b"})
    check_import(server.url(name));
  check_import("http://me:hunter2@" + server.address() + "/private-latest");
  check_refused(server.url("/backed"), "never followed", {"--allow-backing"});
  ok({"create", "taken", "1"});
  refuses({"import", server.url("/image"), "taken"}, 1, "already exists");
}

TEST_CASE_METHOD(Downloads, "downloads: a failed one leaves no disk, and shows no password") {
  const std::string half = body(bytes).bytes.substr(0, 4 * kMiB);
  const WebServer server(
      {{"/error", {WebServer::answer(503, "", bytes)}},
       {"/partial", {WebServer::answer(206, "", bytes)}},
       {"/private", {body(bytes).bytes, false, "another password"}},
       {"/cut", {half}},
       {"/cut-chunk", {"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n4\r\ndata\r\n"}},
       {"/stalled", {half, true}},
       {"/silent", {"", true}},
       {"/empty", body("")},
       {"/page", body("<html>Please log in</html>")},
       {"/typed", {WebServer::answer(200, "Content-Type: text/html\r\n", "Quota exceeded")}},
       {"/circle", redirect("/circle")},
       {"/file", redirect("file://" + raw)}});
  const std::vector<std::pair<std::string, std::string>> failures{{"/none", "404"},
                                                                  {"/error", "503"},
                                                                  {"/partial", "206"},
                                                                  {"/private", "401"},
                                                                  {"/cut", "was cut"},
                                                                  {"/cut-chunk", "was cut"},
                                                                  {"/stalled", "stalled for"},
                                                                  {"/silent", "stalled for"},
                                                                  {"/empty", "is empty"},
                                                                  {"/page", "HTML"},
                                                                  {"/typed", "HTML"},
                                                                  {"/circle", "keeps redirecting"},
                                                                  {"/file", "not safe"}};
  for (const auto& [name, cause] : failures) {
    const Outcome outcome =
        vdisk({"import", "http://me:hunter2@" + server.address() + name + "?token=hunter2", "d",
               "--timeout", cause == "stalled for" ? "1" : "100"});
    CAPTURE(name, outcome.err);
    CHECK((outcome.code == 1 && count_of(outcome.err, "\n") == 1));
    CHECK((contains(outcome.err, cause) && contains(outcome.err, server.url(name))));
    CHECK(!contains(outcome.err, "hunter2"));
  }
  CHECK(disk_names().empty());
  for (const std::string start :
       {"ftp://me:hunter2@", "http://me:a/hunter2@", "nbd://me:a hunter2@"}) {
    const Outcome outcome = vdisk({"import", start + server.address() + "/none", "d"});
    CAPTURE(outcome.err);
    CHECK((outcome.code == 1 && !contains(outcome.err, "hunter2")));
  }
}

TEST_CASE_METHOD(Downloads, "downloads: https verifies the server, and never steps down to http") {
  const std::string ours = certificates("ours", "IP:127.0.0.1");
  const std::string misnamed = certificates("misnamed", "DNS:other.invalid");
  const WebServer plain({{"/raw", body(bytes)}});
  const WebServer secure({{"/raw", body(bytes)}, {"/down", redirect(plain.url("/raw"))}}, ours);
  const WebServer other({{"/raw", body(bytes)}}, misnamed);
  const WebServer entry(
      {{"/up", redirect(secure.url("/raw"))}, {"/up-and-down", redirect(secure.url("/down"))}});
  check_refused(secure.url("/raw"), "certificate");
  trust(misnamed);
  check_refused(other.url("/raw"), "certificate");
  CHECK(secure.requests() + other.requests() == 0);
  trust(ours);
  check_import(secure.url("/raw"));
  check_import(entry.url("/up"));
  check_refused(secure.url("/down"), "not safe");
  check_refused(entry.url("/up-and-down"), "not safe");
  CHECK(plain.requests() == 0);
}

TEST_CASE_METHOD(Downloads, "downloads: the server of an nbds URI is verified, both ways") {
  const std::string ours = certificates("ours", "IP:127.0.0.1");
  const std::string theirs = certificates("theirs", "IP:127.0.0.1");
  const Words options{"--tls=require", "--tls-certificates=" + ours, "file", raw};
  const Process over_tcp(
      Words{"nbdkit", "-f", "-i", "127.0.0.1", "-p", "0", "-P", path("tcp.pid")} + options);
  const Process over_unix(Words{"nbdkit", "-f", "-U", path("sock"), "-P", path("unix.pid")} +
                          options);
  wait_until("the servers listen", [&] {
    return ::access(path("tcp.pid").c_str(), F_OK) == 0 &&
           ::access(path("unix.pid").c_str(), F_OK) == 0;
  });
  const std::string tcp =
      "nbds://" +
      run_ok({"bash", "-c", R"(ss -Hltnp | awk "/pid=$0,/"' { printf "%s", $4 }')",
              std::to_string(over_tcp.pid())}) +
      "/?";
  const std::string local = "nbds+unix:///?socket=" + path("sock") + "&";
  ok({"import", "-", "secret"}, "secret");
  for (const auto& [source, cause] :
       {std::pair(tcp, "certificate"),
        std::pair(fmt::format("{}tls-certificates={}", tcp, theirs), "certificate"),
        std::pair(fmt::format("{}tls-certificates={}", tcp, path("none")), "ca-cert.pem"),
        std::pair(fmt::format("{}tls-certificates={}", local, theirs), "cannot be verified")}) {
    check_refused(source, cause);
    refuses({"export", "secret", source, "--force"}, 1, cause);
  }
  CHECK((slurp(raw) == bytes));
  check_import(tcp + "tls-certificates=" + ours);
  check_import(tcp + "tls-verify-peer=false");
  check_import(local + "tls-verify-peer=false");
  trust(ours);
  check_import(tcp);
}

TEST_CASE_METHOD(Sandbox, "downloads: other commands load neither libcurl nor libarchive") {
  prefix = {"env", "LD_DEBUG=files"};
  const std::string loaded = vdisk({"import", "-", "d"}, "raw").err;
  CHECK(contains(loaded, "libc.so"));
  CHECK((!contains(loaded, "libcurl") && !contains(loaded, "libarchive")));
}

}  // namespace
}  // namespace vdisk::test
