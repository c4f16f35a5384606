// The part of GSSAPI that libpq uses. RFC 2744 fixes these signatures.
#include <cstdint>

#include "static/libraries.h"

const pqlane::SharedLibrary& pqlane::Kerberos() {
  static const SharedLibrary library{"libgssapi_krb5.so.2"};
  return library;
}

namespace {

using Status = uint32_t;
constexpr Status kUnavailable = 16 << 16;

struct Buffer {
  size_t length;
  const void* value;
};

struct ObjectId {
  uint32_t length;
  const void* elements;
};

/** 1.2.840.113554.1.2.1.4 */
constexpr ObjectId kHostBasedService{10, "\x2a\x86\x48\x86\xf7\x12\x01\x02\x01\x04"};

template <typename... Arguments>
Status Call(const char* name, Status* minor, Arguments... arguments) {
  *minor = 0;
  return pqlane::Forward(pqlane::Kerberos(), name, kUnavailable, minor, arguments...);
}

}  // namespace

extern "C" {

const ObjectId* GSS_C_NT_HOSTBASED_SERVICE = &kHostBasedService;

Status gss_display_status(Status* minor, Status status, int type, void* mechanism, uint32_t* more,
                          Buffer* text) {
  if (pqlane::Kerberos()) return Call(__func__, minor, status, type, mechanism, more, text);
  // libpq prints the text whatever the outcome, and asks again for as long as there is more.
  static constexpr char kText[] = "unavailable";
  *text = {sizeof kText - 1, kText};
  *more = 0;
  return 0;
}

Status gss_acquire_cred(Status* minor, void* name, uint32_t time, void* mechanisms, int usage,
                        void* credential, void* actual_mechanisms, uint32_t* actual_time) {
  return Call(__func__, minor, name, time, mechanisms, usage, credential, actual_mechanisms,
              actual_time);
}

Status gss_import_name(Status* minor, Buffer* text, void* type, void* name) {
  return Call(__func__, minor, text, type, name);
}

Status gss_init_sec_context(Status* minor, void* credential, void* context, void* target,
                            void* mechanism, uint32_t flags, uint32_t time, void* bindings,
                            Buffer* input, void* actual_mechanism, Buffer* output,
                            uint32_t* actual_flags, uint32_t* actual_time) {
  return Call(__func__, minor, credential, context, target, mechanism, flags, time, bindings, input,
              actual_mechanism, output, actual_flags, actual_time);
}

Status gss_wrap(Status* minor, void* context, int encrypt, uint32_t quality, Buffer* input,
                int* encrypted, Buffer* output) {
  return Call(__func__, minor, context, encrypt, quality, input, encrypted, output);
}

Status gss_unwrap(Status* minor, void* context, Buffer* input, Buffer* output, int* encrypted,
                  uint32_t* quality) {
  return Call(__func__, minor, context, input, output, encrypted, quality);
}

Status gss_wrap_size_limit(Status* minor, void* context, int encrypt, uint32_t quality,
                           uint32_t output_size, uint32_t* input_size) {
  return Call(__func__, minor, context, encrypt, quality, output_size, input_size);
}

Status gss_delete_sec_context(Status* minor, void* context, Buffer* output) {
  return Call(__func__, minor, context, output);
}

Status gss_release_buffer(Status* minor, Buffer* buffer) { return Call(__func__, minor, buffer); }

Status gss_release_cred(Status* minor, void* credential) {
  return Call(__func__, minor, credential);
}

Status gss_release_name(Status* minor, void* name) { return Call(__func__, minor, name); }

}  // extern "C"
