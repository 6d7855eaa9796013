// 'vdisk serve' opens the sockets itself and then becomes nbdkit, which could not listen on both
// a Unix socket and TCP. With one process, a signal to its id reaches the server.
#include <fcntl.h>

#include <algorithm>
#include <cerrno>
#include <cstdlib>

#include "base/net/tcp.h"
#include "base/parent_death_signal.h"
#include "base/text.h"
#include "base/unix_socket.h"
#include "cli/framework/command.h"
#include "cli/framework/connect.h"
#include "cli/reports/report.h"
#include "node/store/tunables.h"

namespace vdisk::cli {
namespace {

using Words = std::vector<std::string>;

// Returns the path of the plugin that was built or installed with this program. Failing that, it
// returns the plugin's short name, which nbdkit looks up in its own folder.
std::string find_plugin() {
  const std::string prefix =
      parent_of(parent_of(absolute_path("/proc/self/exe", "program").value_or("")));
  for (const char* folder : {"lib", VDISK_PLUGIN_FOLDER}) {
    std::string path = fmt::format("{}/{}/nbdkit-vdisk-plugin.so", prefix, folder);
    if (::access(path.c_str(), R_OK) == 0) return path;
  }
  return "vdisk";
}

// If nbdkit cannot read a file that TLS needs, it carries on without TLS. So each is checked first.
Status check_readable(const std::string& path) {
  const auto content = read_file(*make_posix_file_system(), path, kMiB);
  if (content) return {};
  return fail(content.error().code, "{}; TLS needs it", content.error().message);
}

// nbdkit's options for TLS, or none if TLS is not used.
Result<Words> tls_options(const TcpConfig& tcp) {
  if (tcp.listen.empty()) return Words();
  if (!tcp.tls_psk.empty()) {
    VDISK_TRY(check_readable(tcp.tls_psk));
    return Words{"--tls=on", "--tls-psk=" + tcp.tls_psk};
  }
  if (tcp.tls_certificates.empty()) return Words();
  for (const char* file : {"/ca-cert.pem", "/server-cert.pem", "/server-key.pem"}) {
    VDISK_TRY(check_readable(tcp.tls_certificates + file));
  }
  return Words{"--tls=on", "--tls-verify-peer", "--tls-certificates=" + tcp.tls_certificates};
}

// Adds a listening socket to `sockets` for each address that `tcp.listen` resolves to. Returns
// their URIs, a line each, to show to the user.
Result<std::string> listen_on_network(const TcpConfig& tcp, bool tls,
                                      std::vector<UniqueFd>& sockets) {
  if (tcp.listen.empty()) return std::string();
  auto addresses = VDISK_TRY(resolve(tcp.listen));
  if (!tls && !tcp.insecure && !std::ranges::all_of(addresses, &Address::is_loopback)) {
    return fail(Code::kInvalid,
                "--listen {} would let anyone on the network read and write every disk; add "
                "--tls-certificates DIR or --tls-psk FILE, or else --insecure",
                quote(tcp.listen));
  }
  std::string lines;
  Status skipped;
  for (Address& address : addresses) {
    auto socket = listen_tcp(address);
    // An address that is in use cannot be skipped: its clients would reach some other server.
    if (socket.is(Code::kBusy)) return Failure(socket.error());
    if (socket) {
      sockets.push_back(std::move(*socket));
      lines += fmt::format("  {}://{}/DISK\n", tls ? "nbds" : "nbd", address.text());
    } else {
      skipped = Failure(socket.error());
    }
  }
  if (lines.empty()) return Failure(skipped.error());
  // Some addresses may be unusable, such as localhost's ::1 on a machine without IPv6.
  if (!skipped) warn(skipped.error().message);
  return lines;
}

// Replaces this process with nbdkit, and so returns only an error. The `inherited` descriptors
// become 3 and up. The first `sockets` of them are announced as in systemd's socket activation.
Status exec_nbdkit(Words words, std::vector<UniqueFd> inherited, size_t sockets) {
  constexpr int kFirst = 3;
  const int end = kFirst + static_cast<int>(inherited.size());
  for (UniqueFd& fd : inherited) fd.reset(::fcntl(fd.get(), F_DUPFD_CLOEXEC, end));
  for (int to = kFirst; to < end; ++to) {
    if (::dup2(inherited[to - kFirst].get(), to) < 0)
      return fail_errno(errno, "cannot start nbdkit");
  }
  // NOLINTBEGIN(concurrency-mt-unsafe): no other thread reads the environment by now.
  ::setenv("LISTEN_PID", std::to_string(::getpid()).c_str(), 1);
  ::setenv("LISTEN_FDS", std::to_string(sockets).c_str(), 1);
  // NOLINTEND(concurrency-mt-unsafe)
  std::vector<char*> argv;
  for (std::string& word : words) argv.push_back(word.data());
  argv.push_back(nullptr);
  ::execvp(argv[0], argv.data());
  return fail(Code::kIo, "{}; install the nbdkit package",
              fail_errno(errno, "cannot run nbdkit").value().message);
}

Status start_server(const Config& config) {
  VDISK_TRY(node_options(config));
  const Words tls = VDISK_TRY(tls_options(config.tcp));
  std::vector<UniqueFd> inherited;
  const std::string network = VDISK_TRY(listen_on_network(config.tcp, !tls.empty(), inherited));

  // Connecting makes the store if need be. It also finds what is wrong with the store now, while
  // the error is still one line of ours and not part of nbdkit's log.
  VDISK_TRY(connect(config, node::Role::kBrief, IfAbsent::kCreate));
  const auto folder = VDISK_TRY(node::StoreFolder::open(config.store, false));
  UniqueFd server_lock = VDISK_TRY(folder.become_server());
  const std::string socket_path = folder.path() + "/" + node::kNbdSocket;
  VDISK_TRY(folder.clear_socket(node::kNbdSocket));
  UniqueFd socket =
      VDISK_TRY(listen_unix(folder.short_path(node::kNbdSocket), SOCK_STREAM, quote(socket_path)));
  inherited.push_back(std::move(socket));
  const size_t sockets = inherited.size();
  inherited.push_back(std::move(server_lock));

  Words words{"nbdkit", "--foreground"};
  words.insert(words.end(), tls.begin(), tls.end());
  if (tls.empty()) words.emplace_back("--tls=off");
  words.insert(words.end(), {find_plugin(), "store=" + folder.path()});
  if (!tls.empty()) words.emplace_back("tcp-needs-tls=true");
  for (const auto& [name, value] : config.tunables)
    words.push_back(fmt::format("{}={}", name, value));

  // The server starts even if its standard output cannot be written.
  best_effort(
      print(fmt::format("Serving each DISK and DISK@SNAP at\n  nbd+unix:///DISK?socket={}\n{}",
                        escape_for_uri(socket_path), network)));
  if (constexpr size_t kLongestSocketPath = 107; socket_path.size() > kLongestSocketPath) {
    warn("that path is too long for most clients; give them a relative one, or a symbolic link");
  }
  words.push_back("under-serve=" + save_parent_death_signal());
  return exec_nbdkit(std::move(words), std::move(inherited), sockets);
}

class ServeCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("Serve all disks and snapshots at STORE/nbd.sock");
    syntax.option("--listen", "HOST:PORT", tcp_.listen, "Serve over TCP too");
    const Parameter certificates =
        syntax.option("--tls-certificates", "DIR", tcp_.tls_certificates,
                      "Holds ca-cert.pem, server-cert.pem and server-key.pem; "
                      "TCP clients need a certificate from that CA");
    const Parameter keys =
        syntax.option("--tls-psk", "FILE", tcp_.tls_psk, "TCP clients need a key from it");
    keys.excludes(certificates);
    syntax.flag("--insecure", tcp_.insecure, "Let anyone on the network read and write")
        .excludes(certificates)
        .excludes(keys);
    for (const node::Tunable& tunable : node::tunables()) {
      const auto remember = [this, name = tunable.name](const std::string& value) {
        tunables_[name] = value;
      };
      syntax.option(std::string("--") + tunable.name, tunable.type, remember, tunable.description);
    }
  }

  Status run(const Config& config) const override {
    const Config merged = with_options(config);
    if (tcp_.has_security_choice() && merged.tcp.listen.empty()) {
      return fail(Code::kInvalid,
                  "--insecure and the TLS options need --listen, or the config file's; "
                  "see 'vdisk serve --help'");
    }
    return start_server(merged);
  }

 private:
  // An option overrides the config file's key of the same name. --tls-certificates, --tls-psk and
  // --insecure are one choice, so any of them overrides all three keys.
  Config with_options(Config config) const {
    if (!tcp_.listen.empty()) config.tcp.listen = tcp_.listen;
    if (tcp_.has_security_choice()) {
      config.tcp.tls_certificates = tcp_.tls_certificates;
      config.tcp.tls_psk = tcp_.tls_psk;
      config.tcp.insecure = tcp_.insecure;
    }
    for (const auto& [name, value] : tunables_) config.tunables[name] = value;
    return config;
  }

  TcpConfig tcp_;
  std::map<std::string, std::string> tunables_;
};

}  // namespace

std::unique_ptr<Command> serve_command() { return std::make_unique<ServeCommand>(); }

}  // namespace vdisk::cli
