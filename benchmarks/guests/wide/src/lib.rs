//! A type of 16 counters, for `open-transactions`, `parallel`, `overhead` and `slow-call`.

macro_rules! wide {
    ($($field:ident $increment:ident $read:ident $work:ident,)*) => {
        #[commutant::object]
        pub struct Wide {
            $($field: i64,)*
        }

        #[commutant::operations]
        impl Wide {
            $(
                pub fn $increment(&mut self) -> i64 {
                    self.$field.update(|count| *count += 1)
                }

                pub fn $read(&self) -> i64 {
                    self.$field.get()
                }

                /// Computes from the field, and then increments it.
                pub fn $work(&mut self, rounds: u32) -> u64 {
                    let count = self.$field.get();
                    let mixed = mix(count as u64, rounds);
                    self.$field.set(count + 1);
                    mixed
                }
            )*

            pub fn increment_all(&mut self) {
                $(self.$increment();)*
            }
        }
    };
}

wide! {
    f0 increment0 read0 work0,
    f1 increment1 read1 work1,
    f2 increment2 read2 work2,
    f3 increment3 read3 work3,
    f4 increment4 read4 work4,
    f5 increment5 read5 work5,
    f6 increment6 read6 work6,
    f7 increment7 read7 work7,
    f8 increment8 read8 work8,
    f9 increment9 read9 work9,
    f10 increment10 read10 work10,
    f11 increment11 read11 work11,
    f12 increment12 read12 work12,
    f13 increment13 read13 work13,
    f14 increment14 read14 work14,
    f15 increment15 read15 work15,
}

/// Each round needs the one before, so none can be skipped.
fn mix(seed: u64, rounds: u32) -> u64 {
    (0..rounds).fold(seed | 1, |x, _| (x ^ (x >> 29)).wrapping_mul(0x9e37_79b9_7f4a_7c15))
}
