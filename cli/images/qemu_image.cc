// Reads and writes the formats other than raw, through a qemu-nbd that runs as a child process.
#include <sys/stat.h>

#include <cerrno>
#include <cstdlib>

#include "base/child.h"
#include "base/text.h"
#include "base/unix_socket.h"
#include "cli/images/image_io.h"
#include "cli/images/new_file.h"
#include "cli/images/qemu_spec.h"

namespace vdisk::cli {
namespace {

using node::Chunk;

struct QemuServer {
  std::unique_ptr<Child> child;
  UniqueFd socket;
};

// Starts qemu-nbd, and returns a connection to it. The socket is connected and unlinked before
// qemu-nbd starts, so nobody else can reach it, and nothing is left to clean up.
Result<QemuServer> start_qemu(const std::vector<std::string>& command) {
  std::string folder = "/tmp/vdisk-XXXXXX";
  if (::mkdtemp(folder.data()) == nullptr) return fail_errno(errno, "cannot make a folder in /tmp");
  const std::string address = folder + "/socket";
  const auto listener = listen_unix(address, SOCK_STREAM, address);
  auto socket = listener ? connect_unix(address, SOCK_STREAM, address) : Failure(listener.error());
  ::unlink(address.c_str());
  ::rmdir(folder.c_str());
  QemuServer server{nullptr, VDISK_TRY(std::move(socket))};
  server.child = VDISK_TRY(Child::start(command, {.fd3 = listener->get(), .listening = true}));
  return server;
}

// Waits for qemu to exit. Returns qemu's own error if it has failed, and otherwise `error`.
Failure explain_qemu_failure(Child& child, const std::string& name, const Error& error) {
  const Status ended = child.wait();
  return ended ? Failure(error) : fail_in("cannot open " + name, ended.error());
}

class QemuSource final : public Source {
 public:
  QemuSource(QemuSpec spec, std::unique_ptr<Child> child, std::unique_ptr<Source> nbd)
      : spec_(std::move(spec)), child_(std::move(child)), nbd_(std::move(nbd)) {}

  Result<std::optional<Chunk>> next() override {
    auto chunk = nbd_->next();
    if (chunk) return chunk;
    if (spec_.options.starts_with(R"("driver":"dmg")")) {
      return fail(Code::kIo,
                  "{}; the DMG is damaged, or is compressed with bzip2, which needs the package "
                  "qemu-block-extra, or in a way that qemu does not read",
                  chunk.error().message);
    }
    return fail(Code::kIo, "{}; it may be cut or damaged, so fetch it again",
                chunk.error().message);
  }
  uint64_t size() override { return nbd_->size(); }
  std::optional<uint64_t> known_size() override { return nbd_->known_size(); }

 private:
  const QemuSpec spec_;
  const std::unique_ptr<Child> child_;
  const std::unique_ptr<Source> nbd_;
};

class QemuSink final : public Sink {
 public:
  QemuSink(std::unique_ptr<NewFile> file, std::string name, const ImageFormat& format)
      : file_(std::move(file)), name_(std::move(name)), format_(format) {}

  Status begin(uint64_t size) override {
    std::vector<std::string> command{
        "qemu-img",          "create", "-f", std::string(format_.qemu_name), file_->scratch_path(),
        std::to_string(size)};
    if (!format_.create_options.empty())
      command.push_back(fmt::format("-o{}", format_.create_options));
    if (const Status made = VDISK_TRY(Child::start(command, {}))->wait(); !made) {
      return fail_in("cannot make " + name_, made.error());
    }
    // The path is absolute, so qemu cannot take a part of it for an option or a protocol's prefix.
    QemuServer server =
        VDISK_TRY(start_qemu({"qemu-nbd", "--cache=writeback", "-f", std::string(format_.qemu_name),
                              file_->scratch_path()}));
    child_ = std::move(server.child);
    auto nbd = open_blank_nbd_sink(std::move(server.socket), name_);
    if (!nbd) return explain_qemu_failure(*child_, name_, nbd.error());
    nbd_ = std::move(*nbd);
    return nbd_->begin(size);
  }
  Status write(const Chunk& chunk) override { return nbd_->write(chunk); }
  Status finish() override {
    VDISK_TRY(nbd_->finish());
    nbd_.reset();
    if (const Status ended = child_->wait(); !ended)
      return fail_in("cannot write " + name_, ended.error());
    return file_->publish();
  }

 private:
  const std::unique_ptr<NewFile> file_;
  const std::string name_;
  const ImageFormat& format_;
  std::unique_ptr<Child> child_;
  std::unique_ptr<Sink> nbd_;
};

}  // namespace

Result<std::unique_ptr<Source>> open_qemu_source(QemuSpec spec, const std::string& name) {
  QemuServer server = VDISK_TRY(start_qemu({"qemu-nbd", "--read-only", spec.argument()}));
  auto nbd = open_nbd_source(std::move(server.socket), name);
  if (!nbd)
    return Failure(spec.explain(explain_qemu_failure(*server.child, name, nbd.error()).value()));
  return std::make_unique<QemuSource>(std::move(spec), std::move(server.child), std::move(*nbd));
}

Result<std::unique_ptr<Sink>> open_qemu_sink(const std::string& path, const ImageFormat& format,
                                             bool force) {
  struct stat status{};
  const bool exists = ::stat(path.c_str(), &status) == 0;
  if (path == "-" || path == "/dev/stdout" || path.ends_with('/') ||
      (exists && !S_ISREG(status.st_mode))) {
    return fail(Code::kInvalid, "{} can only be written to a regular file; give one, or use raw",
                format.name);
  }
  if (exists && !force) return needs_force(quote(path));
  auto file = VDISK_TRY(NewFile::start(path, force, NewFile::Writer::kAnotherProgram));
  return std::make_unique<QemuSink>(std::move(file), quote(path), format);
}

}  // namespace vdisk::cli
