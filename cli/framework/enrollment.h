// The options that 'vdisk cluster init' and 'vdisk cluster join' share: the node's name and
// address, its certificates, and how it reaches etcd.
#pragma once

#include <string>

#include "cli/framework/config.h"
#include "cli/framework/syntax.h"
#include "node/store/enroll.h"

namespace vdisk::cli {

class EnrollmentOptions {
 public:
  void declare(Syntax& syntax);

  // Validates the options, and reads the certificates and the password that they name. With
  // `replace`, the node takes the place of a lost node that has its name or address.
  Result<node::Enrollment> read(const Config& config, bool replace) const;

 private:
  Result<metastore::EtcdAccess> etcd_access() const;

  std::string address_;
  std::string etcd_;
  std::string certs_;
  bool insecure_ = false;
  std::string name_;
  std::string zone_;
  std::string cluster_ = "default";
  std::string etcd_ca_;
  std::string etcd_cert_;
  std::string etcd_key_;
  std::string etcd_user_;
  std::string etcd_password_file_;
};

}  // namespace vdisk::cli
