// Tests who can reach a store, through its files, its sockets, TCP and TLS.
#include <filesystem>

#include "tests/support/check.h"
#include "tests/support/nbd_client.h"
#include "tests/support/sandbox.h"

namespace vdisk::test {
namespace {

namespace fs = std::filesystem;

// Returns the server's TCP address, from the line that it prints when it starts.
std::string tcp_address(const Process& server) {
  const std::string out = server.out();
  const size_t start = out.find("127.0.0.1:");
  return out.substr(start, out.find('/', start) - start);
}

bool has_tcp_socket(pid_t pid) {
  const std::string sockets =
      slurp("/proc/net/tcp") + (fs::exists("/proc/net/tcp6") ? slurp("/proc/net/tcp6") : "");
  for (const auto& fd : fs::directory_iterator(fmt::format("/proc/{}/fd", pid))) {
    std::error_code closed;
    const std::string target = fs::read_symlink(fd, closed);
    if (!target.starts_with("socket:[")) continue;
    if (contains(sockets, " " + target.substr(8, target.size() - 9) + " ")) return true;
  }
  return false;
}

// Makes NAME-key.pem and NAME-cert.pem in `folder`, signed by the CA in `authority`.
void make_certificate(const std::string& folder, const std::string& name,
                      const std::string& authority) {
  const std::string stem = folder + "/" + name;
  fs::create_directories(folder);
  spit(stem + ".info",
       "cn = " + stem +
           (name == "ca" ? "\nca\ncert_signing_key\n" : "\nip_address = 127.0.0.1\nsigning_key\n"));
  run_ok({"certtool", "--generate-privkey", "--key-type=ecdsa", "--outfile", stem + "-key.pem"});
  const Words signer = name == "ca" ? Words{"--generate-self-signed"}
                                    : Words{"--generate-certificate", "--load-ca-certificate",
                                            authority + "/ca-cert.pem", "--load-ca-privkey",
                                            authority + "/ca-key.pem"};
  run_ok(Words{"certtool", "--load-privkey", stem + "-key.pem", "--template", stem + ".info",
               "--outfile", stem + "-cert.pem"} +
         signer);
}

TEST_CASE_METHOD(Sandbox, "access: a store is its owner's alone, and opens no TCP port") {
  fs::create_directory(store);
  fs::permissions(store, fs::perms::all);
  run_ok(Words{"bash", "-c", R"(umask 0; echo data | "$@")", "-"} + command({"import", "-", "d"}));
  CHECK(!has_tcp_socket(serve().pid()));
  CHECK(run_ok({"find", store, "-perm", "/077"}).empty());
}

TEST_CASE_METHOD(Sandbox,
                 "access: root does not open a user's store, and a user cannot open root's") {
  if (!can_use_as_root("/dev/null")) return;
  fs::permissions(path(""), fs::perms::all);
  fs::copy_file(vdisk_program(), path("vdisk"));
  const Words user{"setpriv", "--reuid=65534",        "--regid=65534", "--clear-groups", "env",
                   "-i",      "HOME=" + path("home"), path("vdisk")};
  ok({"create", "d", "1"});
  CHECK(contains(run(user + Words{"--store", store, "list"}).err, "Permission denied"));
  CHECK(
      contains(run(user + Words{"import", store + "/vdisk-store", "d"}).err, "Permission denied"));

  run_ok(user + Words{"create", "d", "1"});
  store = path("home/.local/share/vdisk");
  refuses({"create", "e", "1"}, 1, "belongs to user 65534");
}

TEST_CASE_METHOD(Sandbox, "access: listening beyond loopback needs TLS or --insecure") {
  refuses({"serve", "--listen", "0.0.0.0:0"}, 2, "--insecure");
  refuses({"serve", "--listen", ":0"}, 2, "--insecure");
  refuses({"serve", "--listen", "127.0.0.1:0", "--tls-certificates", path("none")}, 1,
          "ca-cert.pem");
  CHECK(!fs::exists(store));

  ok({"create", "d", "7"});
  const Process& server = serve({"--listen", "127.0.0.1:0"});
  CHECK(has_tcp_socket(server.pid()));
  CHECK(Nbd("nbd://" + tcp_address(server) + "/d").size() == 7);
  CHECK(Nbd(uri("d")).size() == 7);
}

TEST_CASE_METHOD(Sandbox, "access: with TLS, only clients with the right credentials get in") {
  Words options;
  std::string right;
  Words wrong;
  SECTION("certificates") {
    make_certificate(path("ours"), "ca", "");
    make_certificate(path("ours"), "server", path("ours"));
    make_certificate(path("ours"), "client", path("ours"));
    make_certificate(path("theirs"), "ca", "");
    make_certificate(path("theirs"), "client", path("theirs"));
    fs::create_directory(path("none"));
    for (const std::string folder : {"theirs", "none"}) {
      fs::copy(path("ours/ca-cert.pem"), path(folder), fs::copy_options::overwrite_existing);
      wrong.push_back("tls-certificates=" + path(folder));
    }
    options = {"--tls-certificates", path("ours")};
    right = "tls-certificates=" + path("ours");
  }
  SECTION("a shared key") {
    spit(path("ours"), "alice:00112233445566778899aabbccddeeff\n");
    spit(path("theirs"), "alice:ff112233445566778899aabbccddeeff\n");
    options = {"--tls-psk", path("ours")};
    right = "tls-psk-file=" + path("ours");
    wrong = {"tls-psk-file=" + path("theirs")};
  }
  ok({"create", "secret", "7"});
  const std::string address = tcp_address(serve(Words{"--listen", "127.0.0.1:0"} + options));
  const std::string secure = "nbds://alice@" + address + "/secret?";
  CHECK(Nbd(secure + right).size() == 7);
  for (const std::string& credentials : wrong) CHECK_THROWS_AS(Nbd(secure + credentials), NbdError);
  CHECK_THROWS_AS(Nbd("nbd://" + address + "/secret"), NbdError);
  CHECK(!contains(run({"nbdinfo", "--list", "nbd://" + address}).out, "secret"));
  CHECK(Nbd(uri("secret")).size() == 7);
}

}  // namespace
}  // namespace vdisk::test
