// 'vdisk serve' opens the sockets itself and then becomes nbdkit, which could not listen on both
// a Unix socket and TCP. With one process, a signal to its id reaches the server.
#include <fcntl.h>

#include <algorithm>
#include <cerrno>
#include <cstdlib>

#include "base/net/tcp.h"
#include "base/parent_tie.h"
#include "base/text.h"
#include "base/unix_socket.h"
#include "cli/commands/commands.h"
#include "cli/reports/report.h"

namespace vdisk::cli {
namespace {

using Words = std::vector<std::string>;

// The one that was built or installed with this program; else the one in nbdkit's folder.
std::string find_plugin() {
  const std::string prefix =
      parent_of(parent_of(absolute_path("/proc/self/exe", "program").value_or("")));
  for (const char* folder : {"lib", VDISK_PLUGIN_FOLDER}) {
    std::string path = fmt::format("{}/{}/nbdkit-vdisk-plugin.so", prefix, folder);
    if (::access(path.c_str(), R_OK) == 0) return path;
  }
  return "vdisk";
}

// nbdkit would carry on without TLS.
Status check_readable(const std::string& path) {
  const auto content = read_file(*make_posix_file_system(), path, kMiB);
  if (content) return {};
  return fail(content.error().code, "{}; TLS needs it", content.error().message);
}

Result<Words> tls_options(const Arguments& arguments) {
  if (arguments.listen.empty()) return Words();
  if (!arguments.tls_psk.empty()) {
    VDISK_TRY(check_readable(arguments.tls_psk));
    return Words{"--tls=on", "--tls-psk=" + arguments.tls_psk};
  }
  if (arguments.tls_certificates.empty()) return Words();
  for (const char* file : {"/ca-cert.pem", "/server-cert.pem", "/server-key.pem"}) {
    VDISK_TRY(check_readable(arguments.tls_certificates + file));
  }
  return Words{"--tls=on", "--tls-verify-peer", "--tls-certificates=" + arguments.tls_certificates};
}

// Returns lines that say where.
Result<std::string> listen_on_network(const Arguments& arguments, bool tls,
                                      std::vector<UniqueFd>& sockets) {
  if (arguments.listen.empty()) return std::string();
  auto addresses = VDISK_TRY(resolve(arguments.listen));
  if (!tls && !arguments.insecure && !std::ranges::all_of(addresses, &Address::is_loopback)) {
    return fail(Code::kInvalid,
                "--listen {} would let anyone on the network read and write every disk; add "
                "--tls-certificates DIR or --tls-psk FILE, or else --insecure",
                quote(arguments.listen));
  }
  std::string lines;
  Status skipped;
  for (Address& address : addresses) {
    auto socket = listen_tcp(address);
    if (socket.is(Code::kBusy)) return Failure(socket.error());  // Clients would reach another.
    if (socket) {
      sockets.push_back(std::move(*socket));
      lines += fmt::format("  {}://{}/DISK\n", tls ? "nbds" : "nbd", address.text());
    } else {
      skipped = Failure(socket.error());
    }
  }
  if (lines.empty()) return Failure(skipped.error());
  if (!skipped) warn(skipped.error().message);  // Such as localhost's ::1, without IPv6.
  return lines;
}

// The descriptors become 3 and up, and the first `sockets` of them are announced as systemd would.
Status become(Words words, std::vector<UniqueFd> inherited, size_t sockets) {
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

}  // namespace

Status serve(const Arguments& arguments) {
  VDISK_TRY(options_of(arguments));
  const Words tls = VDISK_TRY(tls_options(arguments));
  std::vector<UniqueFd> inherited;
  const std::string network = VDISK_TRY(listen_on_network(arguments, !tls.empty(), inherited));

  // Makes the store if need be, and finds what is wrong with it while that is still one line.
  VDISK_TRY(connect(arguments, node::Role::kBrief, IfAbsent::kCreate));
  const auto folder = VDISK_TRY(node::StoreFolder::open(arguments.store, false));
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
  for (const auto& [name, value] : arguments.tunables)
    words.push_back(fmt::format("{}={}", name, value));

  // Serving matters more than saying so.
  best_effort(
      print(fmt::format("Serving each DISK and DISK@SNAP at\n  nbd+unix:///DISK?socket={}\n{}",
                        escape_for_uri(socket_path), network)));
  if (constexpr size_t kLongestSocketPath = 107; socket_path.size() > kLongestSocketPath) {
    warn("that path is too long for most clients; give them a relative one, or a symbolic link");
  }
  words.push_back("under-serve=" + note_parent_tie());
  return become(std::move(words), std::move(inherited), sockets);
}

}  // namespace vdisk::cli
