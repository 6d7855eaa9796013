#include "tests/support/sandbox.h"

#include <sys/stat.h>

#include <algorithm>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <nlohmann/json.hpp>
#include <sstream>

#include "base/text.h"
#include "base/unix_socket.h"
#include "node/folder/store_label.h"
#include "tests/support/check.h"
#include "tests/support/models/random.h"

namespace vdisk::test {

namespace fs = std::filesystem;

std::string vdisk_program() { return fs::canonical("/proc/self/exe").parent_path() / "vdisk"; }

std::string plugin_path() {
  return fs::path(vdisk_program()).parent_path().parent_path() / "lib/nbdkit-vdisk-plugin.so";
}

std::string slurp(const std::string& path) {
  const std::ifstream file(path, std::ios::binary);
  if (!file) throw std::runtime_error("cannot read " + path);
  std::ostringstream content;
  content << file.rdbuf();
  return content.str();
}

void spit(const std::string& path, std::string_view bytes) {
  std::ofstream file(path, std::ios::binary);
  if (!(file << bytes).flush()) throw std::runtime_error("cannot write " + path);
}

uint64_t space_used(const std::string& path) {
  struct stat status{};
  if (::lstat(path.c_str(), &status) != 0) return 0;
  uint64_t bytes = status.st_blocks * 512;
  if (!S_ISDIR(status.st_mode)) return bytes;
  for (const auto& entry : fs::directory_iterator(path)) bytes += space_used(entry.path());
  return bytes;
}

bool available_or_skip(bool available, const std::string& what) {
  if (available) return true;
  const char* ci = std::getenv("CI");  // NOLINT(concurrency-mt-unsafe)
  if (ci != nullptr && *ci != '\0') FAIL("CI must run this test, which needs " << what);
  WARN("SKIPPED: this test needs " << what);
  return false;
}

bool can_use(const std::string& device) {
  return available_or_skip(::access(device.c_str(), R_OK | W_OK) == 0, device);
}

bool can_use_as_root(const std::string& device) {
  return available_or_skip(::geteuid() == 0, "root") && can_use(device);
}

std::string patchy_image(uint64_t size) {
  Random random(1);
  std::string image = random.bytes(size / 8 + 1);
  image.resize(size - 777);
  return image + random.bytes(777);
}

Sandbox::Sandbox() : folder_(fs::canonical(fs::temp_directory_path()) / "vdisk-test-XXXXXX") {
  if (::mkdtemp(folder_.data()) == nullptr) throw std::runtime_error("cannot make " + folder_);
  store = path("store");
}

Sandbox::~Sandbox() {
  server_.reset();
  std::error_code ignored;
  fs::remove_all(folder_, ignored);
}

std::string Sandbox::uri(const std::string& ref) const {
  return fmt::format("nbd+unix:///{}?socket={}", ref, escape_for_uri(socket()));
}

Words Sandbox::command(const Words& arguments) const {
  return prefix + Words{program, "--store", store} + arguments;
}

Outcome Sandbox::vdisk(const Words& arguments, std::string_view input) const {
  return run(command(arguments), input);
}

std::string Sandbox::ok(const Words& arguments, std::string_view input) const {
  return run_ok(command(arguments), input);
}

void Sandbox::refuses(const Words& arguments, int code, std::string_view part) const {
  const Outcome outcome = vdisk(arguments);
  CAPTURE(arguments, outcome.err);
  CHECK(outcome.code == code);
  CHECK(outcome.out.empty());
  CHECK(outcome.err.starts_with("vdisk: "));
  CHECK(std::ranges::count(outcome.err, '\n') == 1);
  CHECK(contains(outcome.err, part));
}

std::string Sandbox::json(const Words& arguments, const std::string& pointer) const {
  const auto parsed = nlohmann::json::parse(ok(arguments + Words{"--json"}));
  return parsed.at(nlohmann::json::json_pointer(pointer)).dump();
}

Words Sandbox::disk_names() const {
  Words names;
  for (const auto& disk : nlohmann::json::parse(ok({"list", "--json"})))
    names.push_back(disk["name"]);
  return names;
}

uint64_t Sandbox::label_version() const {
  return must(node::read_store_label(*make_posix_file_system(), store)).version;
}

Process& Sandbox::serve(const Words& options) {
  server_ = std::make_unique<Process>(command(Words{"serve"} + options));
  wait_until("the server serves", [&] {
    if (!server_->running()) throw std::runtime_error("the server ended: " + server_->err());
    // Wait for the server's message first. Before it, 'status' could become the store's holder.
    return contains(server_->out(), "Serving each") &&
           contains(vdisk({"status", "--json"}).out, "\"serving\": true");
  });
  return *server_;
}

Outcome Sandbox::stop_server(int signal) { return std::exchange(server_, nullptr)->stop(signal); }

bool Sandbox::is_served() const { return connect_unix(socket(), SOCK_STREAM, "").has_value(); }

}  // namespace vdisk::test
