// A web server for the tests that import an image from a URL.
#pragma once

#include <atomic>
#include <map>
#include <memory>
#include <string>
#include <thread>

#include "base/unique_fd.h"

struct ssl_ctx_st;

namespace vdisk::test {

// An HTTP server on loopback that gives fixed answers, to one client at a time.
class WebServer {
 public:
  struct Answer {
    std::string bytes;       // The whole response, with its status line and headers.
    bool stalls = false;     // Whether to keep the connection open until the client hangs up.
    std::string needs = {};  // A request without this text gets status 401.
  };
  // The key is the path. Other paths get status 404.
  using Answers = std::map<std::string, Answer>;

  // Builds a response for Answer::bytes. Each line of `headers` must end in "\r\n".
  static std::string answer(int status, const std::string& headers, std::string_view body);

  // Serves HTTPS if `certificates` names a folder with server-cert.pem and server-key.pem.
  explicit WebServer(Answers answers, const std::string& certificates = "");
  WebServer(const WebServer&) = delete;
  ~WebServer();

  // The host and port, such as "127.0.0.1:1234".
  const std::string& address() const { return address_; }
  std::string url(const std::string& path) const;
  int requests() const { return requests_; }

 private:
  void serve_client(int client);

  const Answers answers_;
  std::shared_ptr<ssl_ctx_st> tls_;
  UniqueFd listener_;
  std::string address_;
  std::atomic<int> requests_ = 0;
  std::thread thread_;
};

}  // namespace vdisk::test
