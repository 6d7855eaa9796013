// Imports from and exports to an NBD server, through libnbd.
#include <libnbd.h>

#include <deque>

#include "base/text.h"
#include "cli/images/image_io.h"
#include "cli/images/nbd_tls.h"
#include "cli/images/url.h"

namespace vdisk::cli {
namespace {

using node::Chunk;

// The longest range for a request that carries no data: a block status query, or a write of zeroes.
constexpr uint64_t kLongRequest = kGiB;

class NbdClient {
 public:
  static Result<NbdClient> connect(const std::string& uri) {
    const auto tls = VDISK_TRY(NbdTlsConfig::of(uri));
    return start(quote_url(uri), [&](nbd_handle* nbd) {
      const std::string& folder = tls->certificates();
      if (nbd_set_tls_verify_peer(nbd, tls->verifies()) != 0) return -1;
      if (!folder.empty() && nbd_set_tls_certificates(nbd, folder.c_str()) != 0) return -1;
      return nbd_connect_uri(nbd, uri.c_str());
    });
  }
  static Result<NbdClient> connect(UniqueFd socket, const std::string& name) {
    return start(name, [&](nbd_handle* nbd) { return nbd_connect_socket(nbd, socket.release()); });
  }

  nbd_handle* get() const { return handle_.get(); }
  const std::string& name() const { return name_; }
  uint64_t size() const { return nbd_get_size(get()); }

  uint64_t largest_transfer() const {
    const int64_t limit = nbd_get_block_size(get(), LIBNBD_SIZE_MAXIMUM);
    return limit > 0 ? std::min<uint64_t>(limit, node::kMaxChunk) : node::kMaxChunk;
  }

  Failure cannot(std::string_view verb) const {
    const char* const error = nbd_get_error();
    std::string_view cause = error != nullptr ? error : "no answer";
    // This message of libnbd's repeats the whole URI, including any password, so it is not shown.
    if (cause.find("unable to parse URI") != std::string_view::npos)
      cause = "it is not a valid URI";
    const bool untrusted = cause.find("certificate verification") != std::string_view::npos;
    return fail(Code::kIo, "cannot {} {}: {}{}", verb, name_, one_line(cause),
                untrusted ? "; check the host's name, or add tls-certificates=DIR to the URI, "
                            "with the authority that you trust in DIR/ca-cert.pem"
                          : "");
  }

 private:
  template <typename Connect>
  static Result<NbdClient> start(std::string name, const Connect& connect) {
    NbdClient client(std::move(name));
    nbd_handle* const nbd = client.get();
    if (nbd == nullptr || nbd_set_uri_allow_local_file(nbd, true) != 0 ||
        nbd_set_strict_mode(nbd, LIBNBD_STRICT_MASK & ~LIBNBD_STRICT_ALIGN) != 0 ||
        nbd_add_meta_context(nbd, LIBNBD_CONTEXT_BASE_ALLOCATION) != 0 || connect(nbd) != 0 ||
        nbd_get_size(nbd) < 0) {
      return client.cannot("connect to");
    }
    return client;
  }

  static void disconnect(nbd_handle* nbd) {
    if (nbd_aio_is_ready(nbd) == 1) nbd_shutdown(nbd, 0);
    nbd_close(nbd);
  }

  explicit NbdClient(std::string name)
      : name_(std::move(name)), handle_(nbd_create(), disconnect) {}

  std::string name_;
  std::unique_ptr<nbd_handle, void (*)(nbd_handle*)> handle_;
};

class NbdSource final : public Source {
 public:
  explicit NbdSource(NbdClient client) : client_(std::move(client)), size_(client_.size()) {}

  Result<std::optional<Chunk>> next() override {
    while (done_ < size_) {
      if (ahead_.empty()) query_block_status();
      StatusRun& run = ahead_.front();
      const bool zero = run.zero;
      uint64_t length = std::min(run.length, size_ - done_);
      if (!zero) length = std::min(length, client_.largest_transfer());
      if ((run.length -= length) == 0) ahead_.pop_front();
      const uint64_t offset = std::exchange(done_, done_ + length);
      if (zero) continue;
      buffer_.resize(length);
      if (nbd_pread(client_.get(), buffer_.data(), length, offset, 0) != 0) {
        return client_.cannot(fmt::format("read offset {} of", offset));
      }
      return Chunk{offset, buffer_};
    }
    return std::nullopt;
  }
  uint64_t size() override { return size_; }
  std::optional<uint64_t> known_size() override { return size_; }

 private:
  struct StatusRun {
    uint64_t length;
    // NBD's flag that the run reads as zeroes. Its flag for a hole does not promise that.
    bool zero;
  };

  static int on_block_status(void* self, const char* context, uint64_t /*offset*/,
                             uint32_t* entries, size_t count, int* /*error*/) {
    auto& ahead = static_cast<NbdSource*>(self)->ahead_;
    if (std::string_view(context) != LIBNBD_CONTEXT_BASE_ALLOCATION || !ahead.empty()) return 0;
    for (size_t i = 0; i + 1 < count && entries[i] > 0; i += 2) {
      ahead.push_back({entries[i], (entries[i + 1] & LIBNBD_STATE_ZERO) != 0});
    }
    return 0;
  }

  // Asks the server which of the next bytes are zeroes. If it cannot say, they all count as data.
  void query_block_status() {
    const uint64_t length = std::min(kLongRequest, size_ - done_);
    if (nbd_block_status(client_.get(), length, done_, {on_block_status, this, nullptr}, 0) != 0)
      ahead_.clear();
    if (ahead_.empty()) ahead_.push_back({length, false});
  }

  const NbdClient client_;
  const uint64_t size_;
  std::deque<StatusRun> ahead_;
  std::string buffer_;
  uint64_t done_ = 0;
};

class NbdSink final : public Sink {
 public:
  NbdSink(NbdClient client, bool blank) : client_(std::move(client)), blank_(blank) {}

  Status begin(uint64_t size) override {
    size_ = size;
    return check_target_size(client_.name(), client_.size(), size);
  }
  Status write(const Chunk& chunk) override {
    VDISK_TRY(zero_until(chunk.offset));
    return append(chunk.bytes);
  }
  Status finish() override {
    VDISK_TRY(zero_until(size_));
    if (nbd_can_flush(client_.get()) == 1 && nbd_flush(client_.get(), 0) != 0) {
      return client_.cannot("flush");
    }
    return {};
  }

 private:
  Status append(std::string_view bytes) {
    while (!bytes.empty()) {
      const size_t length = std::min(bytes.size(), client_.largest_transfer());
      if (nbd_pwrite(client_.get(), bytes.data(), length, done_, 0) != 0) {
        return client_.cannot("write");
      }
      done_ += length;
      bytes.remove_prefix(length);
    }
    return {};
  }

  Status zero_until(uint64_t end) {
    if (blank_) done_ = end;
    while (done_ < end) {
      if (nbd_can_zero(client_.get()) != 1) {
        VDISK_TRY(append(std::string(std::min(node::kMaxChunk, end - done_), '\0')));
        continue;
      }
      const uint64_t length = std::min(kLongRequest, end - done_);
      if (nbd_zero(client_.get(), length, done_, 0) != 0) return client_.cannot("write");
      done_ += length;
    }
    return {};
  }

  const NbdClient client_;
  const bool blank_;
  uint64_t size_ = 0;
  uint64_t done_ = 0;
};

}  // namespace

bool is_nbd_uri(const std::string& text) {
  const size_t end = text.find("://");
  if (end == std::string::npos) return false;
  const std::string scheme = text.substr(0, std::min(end, text.find('+')));
  return scheme == "nbd" || scheme == "nbds";
}

Result<std::unique_ptr<Source>> open_nbd_source(const std::string& uri) {
  NbdClient client = VDISK_TRY(NbdClient::connect(uri));
  return std::make_unique<NbdSource>(std::move(client));
}

Result<std::unique_ptr<Sink>> open_nbd_sink(const std::string& uri, bool force) {
  if (!force) {
    return fail(Code::kRefused, "writing to {} overwrites its data; add --force to do so",
                quote_url(uri));
  }
  NbdClient client = VDISK_TRY(NbdClient::connect(uri));
  if (nbd_is_read_only(client.get()) == 1) {
    return fail(Code::kReadOnly, "{} is read-only; give a writable export", client.name());
  }
  return std::make_unique<NbdSink>(std::move(client), false);
}

Result<std::unique_ptr<Source>> open_nbd_source(UniqueFd socket, const std::string& name) {
  NbdClient client = VDISK_TRY(NbdClient::connect(std::move(socket), name));
  return std::make_unique<NbdSource>(std::move(client));
}

Result<std::unique_ptr<Sink>> open_blank_nbd_sink(UniqueFd socket, const std::string& name) {
  NbdClient client = VDISK_TRY(NbdClient::connect(std::move(socket), name));
  return std::make_unique<NbdSink>(std::move(client), true);
}

}  // namespace vdisk::cli
