;; Answers {"echo":<payload>}.
;;
;;   wat2wasm handler.wat
(module
  (memory (export "memory") 1)
  (data (i32.const 0) "{\"echo\":")

  ;; Each call has a fresh instance, so the payload can always go right after the prefix.
  (func (export "alloc") (param $size i32) (result i32)
    (drop (memory.grow (i32.shr_u (i32.add (local.get $size) (i32.const 9)) (i32.const 16))))
    (i32.const 8))

  ;; The result's high 32 bits are the output's address, here 0, and the low ones its length.
  (func (export "handle") (param $pointer i32) (param $length i32) (result i64)
    (i32.store8 (i32.add (local.get $pointer) (local.get $length)) (i32.const 0x7d))
    (i64.extend_i32_u (i32.add (local.get $length) (i32.const 9)))))
