//! The papers that the analyses follow. docs/analyses.md lists them too.

pub const CRUZAT: &str = "Cruzat, J., Torralba, M., Ruzzoli, M., Fernández, A., Deco, G., & \
    Soto-Faraco, S. (2021). The phase of theta oscillations modulates successful memory formation \
    at encoding. Neuropsychologia, 154, 107775.";
pub const DERNER: &str = "Derner, M., Jahanbekam, A., Bauckhage, C., Axmacher, N., & Fell, J. \
    (2018). Prediction of memory formation based on absolute electroencephalographic phases in \
    rhinal cortex and hippocampus outperforms prediction based on stimulus-related phase shifts. \
    European Journal of Neuroscience, 47(7), 824–831.";
pub const MARIS: &str = "Maris, E., & Oostenveld, R. (2007). Nonparametric statistical testing of \
    EEG- and MEG-data. Journal of Neuroscience Methods, 164(1), 177–190.";
pub const MICHELMANN: &str = "Michelmann, S., Bowman, H., & Hanslmayr, S. (2016). The temporal \
    signature of memories: Identification of a general mechanism for dynamic memory replay in \
    humans. PLoS Biology, 14(8), e1002528.";
pub const MURESAN: &str = "Mureșan, R. C., Jurjuț, O. F., Moca, V. V., Singer, W., & Nikolić, D. \
    (2008). The oscillation score: An efficient method for estimating oscillation strength in \
    neuronal activity. Journal of Neurophysiology, 99(3), 1333–1353.";
pub const TER_WAL: &str = "ter Wal, M., Linde-Domingo, J., Lifanov, J., Roux, F., Kolibius, L. D., \
    Gollwitzer, S., Lang, J., Hamer, H., Rollings, D., Sawlani, V., Chelvarajah, R., Staresina, B., \
    Hanslmayr, S., & Wimber, M. (2021). Theta rhythmicity governs human behavior and hippocampal \
    signals during memory-dependent tasks. Nature Communications, 12, 7048.";
pub const WANG: &str = "Wang, D., Marcantoni, E., Shapiro, K. L., & Hanslmayr, S. (2026). \
    Pre-stimulus alpha power modulates trial-by-trial variability in theta rhythmic multisensory \
    entrainment strength and theta-induced memory effect. Communications Psychology, 4, 40.";
