#include "tests/support/web_server.h"

#include <arpa/inet.h>
#include <openssl/ssl.h>

#include <csignal>

#include "tests/support/check.h"

namespace vdisk::test {

std::string WebServer::answer(int status, const std::string& headers, std::string_view body) {
  return fmt::format("HTTP/1.1 {} X\r\nConnection: close\r\nContent-Length: {}\r\n{}\r\n{}", status,
                     body.size(), headers, body);
}

WebServer::WebServer(Answers answers, const std::string& certificates)
    : answers_(std::move(answers)), listener_(::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)) {
  if (!certificates.empty()) {
    tls_.reset(SSL_CTX_new(TLS_server_method()), SSL_CTX_free);
    REQUIRE(SSL_CTX_use_certificate_chain_file(tls_.get(),
                                               (certificates + "/server-cert.pem").c_str()) == 1);
    REQUIRE(SSL_CTX_use_PrivateKey_file(tls_.get(), (certificates + "/server-key.pem").c_str(),
                                        SSL_FILETYPE_PEM) == 1);
  }
  sockaddr_in local{AF_INET, 0, {htonl(INADDR_LOOPBACK)}, {}};
  socklen_t length = sizeof local;
  REQUIRE(::bind(listener_.get(), reinterpret_cast<sockaddr*>(&local), length) == 0);
  REQUIRE(::listen(listener_.get(), 8) == 0);
  REQUIRE(::getsockname(listener_.get(), reinterpret_cast<sockaddr*>(&local), &length) == 0);
  address_ = fmt::format("127.0.0.1:{}", ntohs(local.sin_port));
  thread_ = std::thread([this] {
    sigset_t signals;
    ::sigfillset(&signals);
    ::pthread_sigmask(SIG_BLOCK, &signals, nullptr);
    while (const UniqueFd client{::accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC)})
      serve_client(client.get());
  });
}

WebServer::~WebServer() {
  ::shutdown(listener_.get(), SHUT_RDWR);
  thread_.join();
}

std::string WebServer::url(const std::string& path) const {
  return (tls_ ? "https://" : "http://") + address_ + path;
}

void WebServer::serve_client(int client) {
  const std::unique_ptr<BIO, void (*)(BIO*)> stream(
      tls_ ? BIO_push(BIO_new_ssl(tls_.get(), 0), BIO_new_socket(client, BIO_NOCLOSE))
           : BIO_new_socket(client, BIO_NOCLOSE),
      BIO_free_all);
  std::string request;
  char byte = 0;
  while (!request.ends_with("\r\n\r\n")) {
    if (BIO_read(stream.get(), &byte, 1) != 1) return;
    request += byte;
  }
  ++requests_;
  const auto found = answers_.find(request.substr(4, request.find_first_of(" ?", 4) - 4));
  Answer given = found != answers_.end() ? found->second : Answer{answer(404, "", "Not found")};
  if (!contains(request, given.needs)) given = {answer(401, "", "Who are you?")};
  for (std::string_view rest = given.bytes; !rest.empty();) {
    const int sent = BIO_write(stream.get(), rest.data(), rest.size());
    if (sent <= 0) return;
    rest.remove_prefix(sent);
  }
  if (given.stalls) BIO_read(stream.get(), &byte, 1);
}

}  // namespace vdisk::test
