#include "cli/images/download.h"

#include <curl/curl.h>

#include <array>
#include <cstdlib>

#include "base/clock.h"
#include "base/size.h"
#include "base/text.h"
#include "cli/images/shared_library.h"
#include "cli/images/url.h"

namespace vdisk::cli {
namespace {

constexpr int kMaxRedirects = 20;

struct CurlFunctions : SharedLibrary {
  CurlFunctions() : SharedLibrary("libcurl.so.4", "libcurl4") {}

  VDISK_LIBRARY_FUNCTION(curl, easy_cleanup);
  VDISK_LIBRARY_FUNCTION(curl, easy_getinfo);
  VDISK_LIBRARY_FUNCTION(curl, easy_init);
  VDISK_LIBRARY_FUNCTION(curl, easy_setopt);
  VDISK_LIBRARY_FUNCTION(curl, easy_strerror);
  VDISK_LIBRARY_FUNCTION(curl, multi_add_handle);
  VDISK_LIBRARY_FUNCTION(curl, multi_cleanup);
  VDISK_LIBRARY_FUNCTION(curl, multi_info_read);
  VDISK_LIBRARY_FUNCTION(curl, multi_init);
  VDISK_LIBRARY_FUNCTION(curl, multi_perform);
  VDISK_LIBRARY_FUNCTION(curl, multi_poll);
  VDISK_LIBRARY_FUNCTION(curl, multi_remove_handle);
};

class Download final : public Source {
 public:
  Download(std::string name, std::chrono::seconds timeout)
      : name_(std::move(name)), timeout_(timeout) {}
  Download(const Download&) = delete;
  ~Download() override {
    if (multi_ != nullptr && easy_ != nullptr) curl_.multi_remove_handle(multi_, easy_);
    if (easy_ != nullptr) curl_.easy_cleanup(easy_);
    if (multi_ != nullptr) curl_.multi_cleanup(multi_);
  }

  // Follows redirects itself, since libcurl has no rule against going from https to http.
  Status start(std::string url) {
    VDISK_TRY(set_up());
    for (int redirects = 0; redirects <= kMaxRedirects; ++redirects) {
      VDISK_TRY(request(url));
      const long status = info<long>(CURLINFO_RESPONSE_CODE);
      if (status == 200) return {};
      const char* const target = info<char*>(CURLINFO_REDIRECT_URL);
      if (status / 100 != 3 || target == nullptr) {
        return failed(fmt::format("the server answered with HTTP status {}", status),
                      status >= 500 ? "try again later" : "check the URL, and any credentials");
      }
      if (!is_http_url(target) || (scheme_of(url) == "https" && scheme_of(target) != "https")) {
        return failed(fmt::format("the server redirects from {} to {}, which is not safe to follow",
                                  scheme_of(url), quote_url(target)),
                      "ask its owner for a direct URL");
      }
      url = target;
    }
    return failed("the server keeps redirecting", "check the URL");
  }

  std::string content_type() const {
    const char* const type = info<char*>(CURLINFO_CONTENT_TYPE);
    return type != nullptr ? type : "";
  }

  Result<std::optional<node::Chunk>> next() override {
    VDISK_TRY(receive());
    given_.clear();
    given_.swap(received_);
    if (given_.empty()) return std::nullopt;
    return node::Chunk{std::exchange(done_, done_ + given_.size()), given_};
  }
  uint64_t size() override { return done_; }
  std::optional<uint64_t> known_size() override {
    const auto length = info<curl_off_t>(CURLINFO_CONTENT_LENGTH_DOWNLOAD_T);
    return length >= 0 ? std::optional<uint64_t>(length) : std::nullopt;
  }

 private:
  template <typename Value>
  bool set(CURLoption option, Value value) {
    return curl_.easy_setopt(easy_, option, value) == CURLE_OK;
  }

  template <typename Value>
  Value info(CURLINFO what) const {
    Value value{};
    curl_.easy_getinfo(easy_, what, &value);
    return value;
  }

  Failure failed(std::string_view cause, std::string_view advice) const {
    return fail(Code::kIo, "cannot download {}: {}; {}", name_, one_line(cause), advice);
  }

  Status set_up() {
    if (const Status loaded = curl_.check_loaded(); !loaded)
      return fail_in("cannot download " + name_, loaded.error());
    easy_ = curl_.easy_init();
    multi_ = curl_.multi_init();
    bool ready = easy_ != nullptr && multi_ != nullptr &&
                 set(CURLOPT_PROTOCOLS_STR, "http,https") && set(CURLOPT_NOSIGNAL, 1L) &&
                 set(CURLOPT_USERAGENT, "vdisk/" VDISK_VERSION) &&
                 set(CURLOPT_ERRORBUFFER, error_.data()) && set(CURLOPT_BUFFERSIZE, 512L * 1024) &&
                 set(CURLOPT_COOKIEFILE, "") && set(CURLOPT_WRITEFUNCTION, &on_body) &&
                 set(CURLOPT_WRITEDATA, this);
    // The curl command obeys these variables, but libcurl does not read them by itself.
    for (const auto& [variable, option] :
         {std::pair("SSL_CERT_DIR", CURLOPT_CAPATH), std::pair("SSL_CERT_FILE", CURLOPT_CAINFO),
          std::pair("CURL_CA_BUNDLE", CURLOPT_CAINFO)}) {
      const char* const path = std::getenv(variable);  // NOLINT(concurrency-mt-unsafe)
      if (path != nullptr && *path != '\0') ready = ready && set(option, path);
    }
    if (!ready) return failed("libcurl cannot be set up", "download it, and import the file");
    return {};
  }

  // Returns once the answer's status is known.
  Status request(const std::string& url) {
    curl_.multi_remove_handle(multi_, easy_);
    received_.clear();
    outcome_.reset();
    if (!set(CURLOPT_URL, url.c_str()) || curl_.multi_add_handle(multi_, easy_) != CURLM_OK)
      return failed("libcurl does not take the URL", "check it");
    VDISK_TRY(receive());
    // libcurl tells where a redirect leads only after its body has been read, so skip that body.
    for (uint64_t skipped = 0;
         info<long>(CURLINFO_RESPONSE_CODE) / 100 == 3 && !outcome_ && skipped < 4 * kMiB;) {
      skipped += std::exchange(received_, {}).size();
      VDISK_TRY(receive());
    }
    return {};
  }

  // Waits until `received_` has some bytes, or the transfer has ended. Only the time spent waiting
  // here counts as a stall, so a slow store does not end the download.
  Status receive() {
    const auto deadline = Clock::system().now() + timeout_;
    while (received_.empty() && !outcome_) {
      int count = 0;
      if (curl_.multi_perform(multi_, &count) != CURLM_OK) outcome_ = CURLE_OUT_OF_MEMORY;
      if (const CURLMsg* message = curl_.multi_info_read(multi_, &count))
        outcome_ = message->data.result;
      if (!received_.empty() || outcome_) break;
      if (Clock::system().now() > deadline) {
        return failed(fmt::format("it has stalled for {}", format_seconds(timeout_)),
                      "try again, or allow longer with --timeout");
      }
      curl_.multi_poll(multi_, nullptr, 0, 250, nullptr);
    }
    if (outcome_.value_or(CURLE_OK) == CURLE_OK) return {};
    const std::string_view cause = error_[0] != 0 ? error_.data() : curl_.easy_strerror(*outcome_);
    if (outcome_ == CURLE_PEER_FAILED_VERIFICATION)
      return failed(cause, "check the URL, or name the authority that you trust in SSL_CERT_FILE");
    if (outcome_ == CURLE_PARTIAL_FILE)
      return failed(fmt::format("it was cut ({})", cause), "try again");
    return failed(cause, "check the URL, and try again");
  }

  static size_t on_body(char* bytes, size_t /*one*/, size_t length, void* self) {
    static_cast<Download*>(self)->received_.append(bytes, length);
    return length;
  }

  const CurlFunctions curl_;
  const std::string name_;
  const std::chrono::seconds timeout_;
  CURL* easy_ = nullptr;
  CURLM* multi_ = nullptr;
  std::array<char, CURL_ERROR_SIZE> error_{};
  std::optional<CURLcode> outcome_;
  std::string received_;
  std::string given_;
  uint64_t done_ = 0;
};

}  // namespace

Result<std::unique_ptr<Input>> download(const std::string& url, std::chrono::seconds timeout,
                                        bool refuse_pages) {
  const std::string name = quote_url(url);
  auto body = std::make_unique<Download>(name, timeout);
  VDISK_TRY(body->start(url));
  const std::string type = body->content_type();
  auto input =
      VDISK_TRY(Input::open(std::move(body), {name, url.substr(0, url.find_first_of("?#"))}));
  // Servers also give these content types to images whose format they do not know. So a download is
  // refused only if its content is text too.
  const bool is_page = type.find("html") != std::string::npos ||
                       type.find("json") != std::string::npos ||
                       type.find("xml") != std::string::npos;
  const bool is_message = type.starts_with("text/") && input->head().size() % 512 != 0 &&
                          format_of(input->head()).kind == FormatKind::kRaw;
  if (refuse_pages && (is_page || is_message) && is_text(input->head())) {
    return fail(Code::kUnsupported,
                "{} is an HTML page or other text ({}), not a disk image; give the URL of the "
                "image itself",
                name, one_line(type));
  }
  return input;
}

}  // namespace vdisk::cli
