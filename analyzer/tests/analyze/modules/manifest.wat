;; # repeated and joined records
;;! {"abi":1}{"field":"a","type":"bytes","default":"AQI="} {"abi":1}
;;! { "type":"bytes", "field":"a", "default":"AQI=" }
;;! {"locking":"scan"}
;;! {"locking":"scan"}
(func)
;; # an unknown version comes first
;;! {"future":1}
;;! {"abi":2}
(func)
;; # an unknown record
;;! {"abi":1}
;;! {"index":"a"}
(func)
;; # an unknown key
;;! {"field":"a","type":"i32","unique":true}
(func)
;; # an unknown key beside the version
;;! {"abi":1,"strict":true}
(func)
;; # an unknown key in a parameter
;;! {"op":"f","params":[{"name":"x","type":"i32","min":0}]}
(func)
;; # a repeated key
;;! {"field":"a","type":"i32","type":"i64"}
(func)
;; # two kinds in one record
;;! {"invariant":"a","migration":"b"}
(func)
;; # an unknown type
;;! {"field":"a","type":"int"}
(func)
;; # an unknown way to lock
;;! {"locking":"never"}
(func)
;; # not JSON
;;! {"field":
(func)
;; # not an object
;;! ["field"]
(func)
;; # two records for one field
;;! {"field":"a","type":"i32"}
;;! {"field":"a","type":"i64"}
(func)
;; # two migrations
;;! {"migration":"a"}
;;! {"migration":"b"}
(func)
;; # a field without a type
;;! {"field":"a"}
(func)
;; # a default out of range
;;! {"field":"a","type":"u32","default":-1}
(func)
;; # a map without a value
;;! {"field":"a","type":"map","key":"i32"}
(func)
;; # a map with float keys
;;! {"field":"a","type":"map","key":"f64","value":"i32"}
(func)
;; # a map with a default
;;! {"field":"a","type":"map","key":"i32","value":"i32","default":{}}
(func)
;; # a key without a map
;;! {"field":"a","type":"i32","key":"i32"}
(func)
;; # an old name that is still in use
;;! {"field":"a","type":"i32"}
;;! {"field":"b","type":"i32","was":"a"}
(func)
;; # one old name for two fields
;;! {"field":"a","type":"i32","was":"x"}
;;! {"field":"b","type":"i32","was":"x"}
(func)
