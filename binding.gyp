{
  "variables": {
    # For a prebuild: the archives of libpq and OpenSSL.
    "archives%": "",
    "libpq_headers%": "<!(pg_config --includedir)"
  },
  "targets": [
    {
      "target_name": "pqlane",
      "sources": [
        "<!@(node -p \"fs.readdirSync('native', { recursive: true }).filter((f) => f.endsWith('.cc') && !f.startsWith('static')).map((f) => 'native/' + f.replaceAll(path.sep, '/')).join(' ')\")"
      ],
      "include_dirs": [
        "native",
        "<!(node -p \"require('node-addon-api').include_dir\")",
        "<(libpq_headers)"
      ],
      "defines": [
        "NAPI_VERSION=9",
        "NODE_ADDON_API_CPP_EXCEPTIONS",
        "NODE_ADDON_API_CPP_EXCEPTIONS_ALL",
        "NODE_ADDON_API_DISABLE_DEPRECATED",
        "NODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS"
      ],
      "cflags_cc!": ["-fno-exceptions", "-fno-rtti"],
      "cflags_cc": ["-Wall", "-Wextra", "-fvisibility=hidden", "-fno-plt", "-flto"],
      # A background thread can outlive the worker that loaded the addon, so it is never unloaded.
      "ldflags": ["-Wl,-z,nodelete", "-flto=auto"],
      "xcode_settings": {
        "GCC_ENABLE_CPP_EXCEPTIONS": "YES",
        "GCC_ENABLE_CPP_RTTI": "YES",
        "GCC_SYMBOLS_PRIVATE_EXTERN": "YES",
        "MACOSX_DEPLOYMENT_TARGET": "13.5"
      },
      "conditions": [
        [
          "archives == ''",
          {
            "libraries": ["-L<!(pg_config --libdir)", "-lpq"],
            "ldflags": ["-Wl,--enable-new-dtags,-rpath,<!(pg_config --libdir)"]
          },
          {
            "sources!": ["native/libpq/shared.cc"],
            "sources": ["native/static/kerberos.cc", "native/static/ldap.cc", "native/static/libpq.cc"],
            "libraries": ["<@(archives)"],
            # Node exports its own OpenSSL, which would capture calls to any symbol left visible.
            "ldflags": [
              "-Wl,--version-script,<(module_root_dir)/native/static/exports.map",
              "-Wl,--exclude-libs,ALL,--gc-sections,-z,relro,-z,now"
            ],
            "xcode_settings": {
              "OTHER_LDFLAGS": [
                "-Wl,-dead_strip",
                "-Wl,-exported_symbol,_napi_register_module_v1",
                "-Wl,-exported_symbol,_node_api_module_get_api_version_v1"
              ]
            }
          }
        ]
      ]
    }
  ]
}
